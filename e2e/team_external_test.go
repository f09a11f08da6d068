//go:build linux && external

package e2e

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

const (
	teamZone    = "$ORIGIN example.com.\n$TTL 60\n@ SOA ns admin 1 7200 3600 1209600 60\n@ NS ns\nns A 192.0.2.53\n"
	longestWait = 3 * time.Second
	updateRate  = 50
)

// A span is a stretch of time: a write, or a failover.
type span struct{ began, ended time.Time }

func (s span) overlaps(o span) bool { return s.began.Before(o.ended) && o.began.Before(s.ended) }

type teamWrite struct {
	span
	writer string
	name   string // which has an address once the write is acknowledged
	err    error
}

// A team is a root group, an edge that is 80 ms away, a signer beside each, and their writers.
type team struct {
	t       *testing.T
	home    *lab.Home
	group   []*lab.Proxy
	far     *lab.Proxy
	signers [2]*teamSigner
	writing sync.WaitGroup

	mu        sync.Mutex
	writes    []teamWrite
	failovers []span
}

type teamSigner struct {
	*lab.Process
	addr string
	args []string
}

func newTeam(t *testing.T) *team {
	tm := &team{t: t, home: lab.NewHome(t)}
	first := tm.home.Found("a", "--lease", "3s")
	tm.group = []*lab.Proxy{first, tm.home.Join(first, "b"), tm.home.Join(first, "c")}
	tm.home.Run("apply", "--dnssec", lab.WriteFile(t, "example.com.zone", teamZone))
	tm.home.Run("root", "add", "b", "c")
	tm.far = tm.home.Join(first, "far", "--link-delay", "80ms")
	for i, through := range [][]string{tm.nearFlags(), {"--server", tm.far.URL()}} {
		tm.signers[i] = &teamSigner{addr: lab.FreeAddr(t), args: through}
		tm.startSigner(tm.signers[i])
	}
	return tm
}

func (tm *team) nearFlags() []string {
	return []string{"--rebind", "--server", tm.group[0].URL() + "," + tm.group[1].URL() + "," + tm.group[2].URL()}
}

func (tm *team) startSigner(s *teamSigner) {
	args := []string{"signer", "--listen", s.addr, "--tsig-key", updateKey, "--allow", "*.dhcp.example.com"}
	s.Process = lab.Spawn(tm.t, "signer", tm.home.Command(append(args, s.args...)...))
	s.Await("the signer is running")
}

func (tm *team) editorFlags(name, rule string) []string {
	key := tm.home.Run("editor", "add", name, "--allow", rule)
	return []string{"--editor-key", lab.WriteFile(tm.t, name+".key", key)}
}

func (tm *team) record(writer, name string, write func() error) {
	w := teamWrite{writer: writer, name: name, span: span{began: time.Now()}}
	w.err = write()
	w.ended = time.Now()
	tm.mu.Lock()
	defer tm.mu.Unlock()
	tm.writes = append(tm.writes, w)
}

// keepWriting runs a writer's commands one after another. Each names the record that it makes, if that stays.
func (tm *team) keepWriting(ctx context.Context, writer string, next func(n int) (_ *lab.Home, name string, args []string)) {
	tm.writing.Go(func() {
		for n := 0; ctx.Err() == nil; n++ {
			home, name, args := next(n)
			tm.record(writer, name, func() error {
				if o := home.Try(append(args, "-m", fmt.Sprintf("edit<%s-%d>", writer, n))...); o.Status != 0 {
					return fmt.Errorf("%s: %s", args[0], o.Stderr)
				}
				return nil
			})
			select { // the pace of a script, which leaves the cores to the servers
			case <-time.After(250 * time.Millisecond):
			case <-ctx.Done():
			}
		}
	})
}

// edit alternates new names with a counter, in which an edit that applied again would show.
func (tm *team) edit(ctx context.Context, writer string, home *lab.Home, flags ...string) {
	tm.keepWriting(ctx, writer, func(n int) (*lab.Home, string, []string) {
		if n%2 == 1 {
			return home, "", append([]string{"set", "count." + writer + ".example.com", "TXT", fmt.Sprint(n)}, flags...)
		}
		name := fmt.Sprintf("h%d.%s.example.com.", n, writer)
		return home, name, append([]string{"add", name, "A", "192.0.2.1"}, flags...)
	})
}

// merge is a CI job. Each run has a new home and a new checkout, whose file gains a record and replaces another.
func (tm *team) merge(ctx context.Context, flags ...string) {
	text, dir := teamZone, tm.t.TempDir()
	tm.keepWriting(ctx, "ci", func(n int) (*lab.Home, string, []string) {
		name := fmt.Sprintf("h%d.ci.example.com.", n)
		text += name + " A 192.0.2.1\n"
		path := filepath.Join(dir, fmt.Sprint(n), "example.com.zone")
		_ = os.Mkdir(filepath.Dir(path), 0o700) // or the merge fails
		_ = os.WriteFile(path, fmt.Appendf(nil, "%scount.ci TXT %d\n", text, n), 0o600)
		return lab.NewHome(tm.t), name, append([]string{"apply", "--merge", path}, flags...)
	})
}

// lease offers updates at a fixed rate. One in five goes to the far signer.
func (tm *team) lease(ctx context.Context) {
	keyFile, leases := lab.WriteFile(tm.t, "dhcp.key", bindKey), make(chan int)
	for i := range updateRate * 2 { // each waits for its reply, so many are needed
		tm.writing.Go(func() {
			client := &nsupdater{keyFile: keyFile, local: fmt.Sprint("127.0.1.", i+1)}
			defer client.close()
			for n := range leases {
				name, signer := fmt.Sprintf("h%d.dhcp.example.com.", n), n%5/4
				tm.record(fmt.Sprint("nsupdate-", signer), name, func() error { return client.add(tm.signers[signer].addr, name) })
			}
		})
	}
	tm.writing.Go(func() {
		defer close(leases)
		tick := time.NewTicker(time.Second / updateRate)
		defer tick.Stop()
		for n := 0; ctx.Err() == nil; n++ {
			<-tick.C
			leases <- n
		}
	})
}

// An nsupdater is one nsupdate, which is started again after a failure.
type nsupdater struct {
	keyFile string
	// local is an address of its own. Two on one address can draw the same port, and lose a reply.
	local string
	cmd   *exec.Cmd
	in    io.WriteCloser
	out   *bufio.Scanner
}

func (u *nsupdater) add(addr, name string) error {
	if u.cmd == nil {
		u.cmd = exec.Command("nsupdate", "-k", u.keyFile, "-t", "20")
		u.in, _ = u.cmd.StdinPipe()
		out, _ := u.cmd.StdoutPipe()
		u.cmd.Stderr, u.out = u.cmd.Stdout, bufio.NewScanner(out)
		if err := u.cmd.Start(); err != nil {
			u.cmd = nil
			return err
		}
	}
	fmt.Fprintln(u.in, "local", u.local)
	fmt.Fprintf(u.in, "server %s\nzone example.com\nupdate add %s 60 A 192.0.2.1\nsend\nanswer\n", strings.Replace(addr, ":", " ", 1), name)
	for u.out.Scan() && !strings.Contains(u.out.Text(), "failed") {
		if strings.Contains(u.out.Text(), "status: NOERROR") {
			return nil
		}
	}
	defer u.close()
	return fmt.Errorf("nsupdate: %s", u.out.Text())
}

func (u *nsupdater) close() {
	if u.cmd != nil {
		_ = u.cmd.Process.Kill()
		_ = u.cmd.Wait()
		u.cmd = nil
	}
}

// awaitWrites waits until every writer has had so many writes acknowledged that began from now on.
func (tm *team) awaitWrites(count int) {
	from := time.Now()
	lab.Eventually(tm.t, func() error {
		tm.mu.Lock()
		defer tm.mu.Unlock()
		done := map[string]int{"ci": 0, "alice": 0, "bob": 0, "holder": 0, "nsupdate-0": 0, "nsupdate-1": 0}
		last := map[string]error{}
		for _, w := range tm.writes {
			last[w.writer] = w.err
			if w.err == nil && w.began.After(from) {
				done[w.writer]++
			}
		}
		for writer, n := range done {
			if n < count {
				return fmt.Errorf("%s has made %d writes: %v", writer, n, last[writer]) //nolint:errorlint // it may be nil
			}
		}
		return nil
	})
}

// failover lasts from a kill until the process is back, and every writer has written again.
func (tm *team) failover(kill, restart func()) {
	began := time.Now()
	kill()
	restart()
	tm.awaitWrites(1)
	tm.failovers = append(tm.failovers, span{began, time.Now()})
	tm.awaitWrites(3)
}

func (tm *team) leader() *lab.Proxy {
	name := tm.far.Status().Path[0].Name
	return tm.group[slices.IndexFunc(tm.group, func(p *lab.Proxy) bool { return p.Name == name })]
}

// awaitEditor waits for a write that no process that is down has a part in.
func (tm *team) awaitEditor(flags []string) {
	lab.Eventually(tm.t, func() error {
		if o := lab.NewHome(tm.t).Try(append([]string{"set", "probe.alice.example.com", "TXT", time.Now().String()}, flags...)...); o.Status != 0 {
			return fmt.Errorf("%+v", o)
		}
		return nil
	})
}

func TestATeamSharesAZone(t *testing.T) {
	tm := newTeam(t)
	ctx, stop := context.WithCancel(t.Context())
	defer tm.writing.Wait()
	defer stop()
	alice := append(tm.editorFlags("alice", "*.alice.example.com"), tm.nearFlags()...)
	tm.edit(ctx, "alice", lab.NewHome(t), alice...)
	tm.edit(ctx, "bob", lab.NewHome(t), append(tm.editorFlags("bob", "*.bob.example.com"), "--server", tm.far.URL())...)
	tm.edit(ctx, "holder", tm.home, "--server", tm.far.URL())
	tm.merge(ctx, append(tm.editorFlags("ci", "**.example.com"), tm.nearFlags()...)...)
	tm.lease(ctx)
	tm.awaitWrites(5)
	tm.home.Run("dnssec", "resign", "--all", "example.com", "--server", tm.far.URL())

	for _, s := range tm.signers {
		tm.failover(s.Kill, func() { tm.awaitEditor(alice); tm.startSigner(s) })
	}
	for _, victim := range []func() *lab.Proxy{tm.leader, func() *lab.Proxy { return tm.far }} {
		p := victim()
		tm.failover(p.Kill, func() { tm.awaitEditor(alice); p.Start() })
	}
	stop()
	tm.writing.Wait()

	tm.checkWaits()
	tm.checkRecords()
	tm.checkEachEditAppliedOnce()
	verifyExport(t, tm.home, "example.com")
}

func (tm *team) checkWaits() {
	waits := map[string][]time.Duration{}
	for _, w := range tm.writes {
		if slices.ContainsFunc(tm.failovers, w.overlaps) {
			continue
		}
		wait := w.ended.Sub(w.began)
		if waits[w.writer] = append(waits[w.writer], wait); w.err != nil || wait > longestWait {
			tm.t.Errorf("outside a failover, %s waited %v at %s: %v", w.writer, wait, w.began.Format(time.StampMilli), w.err)
		}
	}
	for writer, all := range waits {
		slices.Sort(all)
		tm.t.Logf("%s: %d writes outside failovers; median %v, longest %v", writer, len(all), all[len(all)/2], all[len(all)-1])
	}
	updates := slices.DeleteFunc(slices.Clone(tm.writes), func(w teamWrite) bool { return !strings.HasPrefix(w.writer, "nsupdate") })
	rate := float64(len(updates)) / updates[len(updates)-1].began.Sub(updates[0].began).Seconds()
	if tm.t.Logf("%.1f updates a second", rate); rate < 0.8*updateRate { // failovers hold some back
		tm.t.Errorf("nsupdate sent only %.1f updates a second", rate)
	}
}

func (tm *team) checkRecords() {
	for _, p := range append(tm.group, tm.far) {
		for _, w := range tm.writes {
			if w.err != nil || w.name == "" {
				continue
			}
			if err := p.Answers(w.name, dns.TypeA, "192.0.2.1"); err != nil {
				tm.t.Fatalf("an acknowledged record of %s is lost: %v", w.writer, err)
			}
		}
	}
	if counts := tm.home.Run("get", "count.ci.example.com", "TXT"); strings.Count(counts, "\n") != 1 {
		tm.t.Errorf("merges left records that their file had dropped:\n%s", counts)
	}
}

func (tm *team) checkEachEditAppliedOnce() {
	seen := map[string]bool{}
	for _, message := range regexp.MustCompile(`edit<\w+-\d+>`).FindAllString(tm.home.Run("log", "example.com", "-n", "0"), -1) {
		if seen[message] {
			tm.t.Errorf("%s is in the log twice", message)
		}
		seen[message] = true
	}
	made := map[string]int{}
	for _, w := range tm.writes {
		message := fmt.Sprintf("edit<%s-%d>", w.writer, made[w.writer])
		if made[w.writer]++; w.err == nil && !strings.HasPrefix(w.writer, "nsupdate") && !seen[message] {
			tm.t.Errorf("%s was acknowledged, and is not in the log", message)
		}
	}
}
