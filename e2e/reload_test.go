//go:build unix

package e2e

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/examples"
)

const rotatedSecret = "YW5vdGhlciBzZWNyZXQgZm9yIHRlc3Rz"

var reloadEnd = regexp.MustCompile(`msg=(reloaded|"reload failed).*\n`)

// hangUp sends SIGHUP, and returns what was logged up to the end of the reload.
func hangUp(t *testing.T, p *lab.Process) string {
	t.Helper()
	before := len(p.Log())
	p.Signal(syscall.SIGHUP)
	return awaitReload(t, p, before)
}

func awaitReload(t *testing.T, p *lab.Process, after int) string {
	t.Helper()
	lab.Eventually(t, func() error {
		if !reloadEnd.MatchString(p.Log()[after:]) {
			return errors.New("the reload has not ended")
		}
		return nil
	})
	return p.Log()[after:]
}

func reloadWell(t *testing.T, p *lab.Process) string {
	t.Helper()
	log := hangUp(t, p)
	if !strings.Contains(log, "msg=reloaded") {
		t.Fatalf("the reload failed:\n%s", log)
	}
	return log
}

// A configDir is a folder of settings, keys and zone files.
type configDir struct {
	t   *testing.T
	dir string
}

func (d configDir) path(name string) string { return filepath.Join(d.dir, name) }

// save replaces a file at a stroke, since a signer may read its keys at any time.
func (d configDir) save(name string, lines ...string) {
	d.t.Helper()
	saveFile(d.t, d.path("new"), strings.Join(lines, "\n")+"\n")
	must(d.t, os.Rename(d.path("new"), d.path(name)))
}

func keyFile(name, secret string) string {
	return fmt.Sprintf("key %q { algorithm hmac-sha256; secret %q; };", name, secret)
}

const listsExample = `zones = ["example.com.zone"]`

func newConfigDir(t *testing.T, settings ...string) configDir {
	d := configDir{t, t.TempDir()}
	d.save("example.com.zone", examples.Zone)
	d.save("xfr.key", keyFile("xfr", updateSecret))
	d.save("updater.key", keyFile("updater", updateSecret))
	d.save("loko.toml", settings...)
	return d
}

func (d configDir) serve(args ...string) (*lab.Home, *lab.Proxy) {
	home := lab.NewHome(d.t)
	return home, home.Found("root", append(args, "--config", d.path("loko.toml"))...)
}

func transferWith(p *lab.Proxy, secret string) error {
	m := new(dns.Msg).SetAxfr("example.com.").SetTsig("xfr.", dns.HmacSHA256, 300, time.Now().Unix())
	envelopes, err := (&dns.Transfer{ReadTimeout: lab.Patience, TsigSecret: map[string]string{"xfr.": secret}}).In(m, p.DNS)
	if err != nil {
		return err
	}
	for e := range envelopes {
		err = errors.Join(err, e.Error)
	}
	return err
}

// askWithOption sends a query for www with an EDNS option, and returns the response and its option of that code.
func askWithOption(t *testing.T, p *lab.Proxy, option dns.EDNS0) (*dns.Msg, string) {
	t.Helper()
	m := new(dns.Msg).SetQuestion("www.example.com.", dns.TypeA).SetEdns0(1232, false)
	m.IsEdns0().Option = []dns.EDNS0{option}
	reply, _, err := (&dns.Client{Timeout: lab.Patience}).Exchange(m, p.DNS)
	must(t, err)
	for _, o := range reply.IsEdns0().Option {
		if o.Option() == option.Option() {
			return reply, o.String()
		}
	}
	return reply, ""
}

func wantNSID(t *testing.T, p *lab.Proxy, want string) {
	t.Helper()
	if _, got := askWithOption(t, p, &dns.EDNS0_NSID{Code: dns.EDNS0NSID}); got != fmt.Sprintf("%x", want) {
		t.Errorf("the NSID is %s in hex, want %q", got, want)
	}
}

// A stream repeats a step on a goroutine, and fails the test if that fails.
type stream struct {
	steps atomic.Int64
	stop  func()
}

func startStream(t *testing.T, step func(n int64) error) *stream {
	var running sync.WaitGroup
	var stopped atomic.Bool
	s := &stream{stop: func() {
		stopped.Store(true)
		running.Wait()
	}}
	running.Go(func() {
		for ; !stopped.Load(); s.steps.Add(1) {
			if err := step(s.steps.Load()); err != nil {
				t.Errorf("step %d: %v", s.steps.Load(), err)
			}
			time.Sleep(200 * time.Microsecond) // which leaves the other tests some of the processor
		}
	})
	t.Cleanup(s.stop)
	return s
}

// queryStream asks on one socket or connection, with no retry.
func queryStream(t *testing.T, p *lab.Proxy, network string) *stream {
	client := &dns.Client{Net: network, Timeout: lab.Patience}
	conn, err := client.Dial(p.DNS)
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return startStream(t, func(int64) error {
		reply, _, err := client.ExchangeWithConn(new(dns.Msg).SetQuestion("www.example.com.", dns.TypeA), conn)
		if err == nil && len(reply.Answer) != 1 {
			err = fmt.Errorf("over %s came\n%v", network, reply)
		}
		return err
	})
}

func updateStream(t *testing.T, addr, label string) *stream {
	return startStream(t, func(n int64) error {
		return sendUpdate(addr, fmt.Sprintf("%s%d.example.com. 60 TXT kept", label, n))
	})
}

func TestReloadsLoseNoQueryAndNoUpdate(t *testing.T) {
	t.Parallel()
	builtIn, apart := lab.FreeAddr(t), lab.FreeAddr(t)
	d := newConfigDir(t)
	write := func(round int) {
		d.save("other.zone", "$ORIGIN other.example.", halfSaved, fmt.Sprintf("@ TXT %d", round))
		d.save("xfr.key", keyFile("xfr", []string{updateSecret, rotatedSecret}[round%2]))
		d.save("signer.toml", `tsig-keys = ["updater.key"]`, "[[allow]]",
			fmt.Sprintf(`names = ["*.example.com", "r%d.example"]`, round))
		d.save("loko.toml", `zones = ["example.com.zone", "other.zone"]`, `signer-config = "signer.toml"`,
			`tsig-key-file = "xfr.key"`, `allow-transfer = "key:xfr"`,
			fmt.Sprintf("nsid = 'n%d'\nrate-limit = %d", round, 1_000_000*(round%3)))
	}
	write(0)
	home, root := d.serve("--signer-listen", builtIn)
	signer := lab.Spawn(t, "signer", home.Command("signer", "--listen", apart, "--config", d.path("signer.toml")))
	signer.Await("the signer is running")

	updates := map[string]*stream{"in": updateStream(t, builtIn, "in"), "out": updateStream(t, apart, "out")}
	streams := []*stream{queryStream(t, root, "udp"), queryStream(t, root, "tcp"), updates["in"], updates["out"]}
	const rounds = 20
	for round := 1; round <= rounds; round++ {
		write(round)
		reloadWell(t, root.Process)
		reloadWell(t, signer)
		must(t, root.Answers("other.example.", dns.TypeTXT, fmt.Sprintf(`"%d"`, round)))
		for _, s := range streams {
			lab.Eventually(t, func() error {
				if s.steps.Load() < int64(round) {
					return errors.New("a stream has stalled")
				}
				return nil
			})
		}
	}
	for _, s := range streams {
		s.stop()
		t.Log(s.steps.Load(), "steps")
	}
	for label, s := range updates {
		for n := range s.steps.Load() {
			must(t, root.Answers(fmt.Sprintf("%s%d.example.com.", label, n), dns.TypeTXT, `"kept"`))
		}
	}
	wantNSID(t, root, fmt.Sprint("n", rounds))
	signer.Stop()
	root.Stop()
}

func TestReloadMergesOnceItIsToldTo(t *testing.T) {
	t.Parallel()
	d := newConfigDir(t, listsExample)
	home, root := d.serve()
	home.Run("set", "set.example.com", "A", "192.0.2.7")
	d.save("loko.toml", listsExample, "merge = true")
	d.save("example.com.zone", exampleWith("new"))
	wantText(t, reloadWell(t, root.Process), "msg=reloaded\n")
	wantLabels(t, root, "set", "new")
}

func TestReloadRotatesKeysAndNotifiesNewSecondaries(t *testing.T) {
	t.Parallel()
	secondary, err := net.ListenPacket("udp", "127.0.0.1:0")
	must(t, err)
	defer secondary.Close()
	d := newConfigDir(t, listsExample, `tsig-key-file = "xfr.key"`)
	_, root := d.serve()
	wantTransfer := func(works, refused string) {
		t.Helper()
		if works != "" {
			must(t, transferWith(root, works))
		}
		if transferWith(root, refused) == nil {
			t.Fatal("a transfer was not refused")
		}
	}
	wantTransfer("", updateSecret)

	d.save("loko.toml", listsExample, `tsig-key-file = "xfr.key"`, `allow-transfer = "key:xfr"`,
		fmt.Sprintf(`notify = "%s,key:xfr"`, secondary.LocalAddr()))
	reloadWell(t, root.Process)
	wantTransfer(updateSecret, rotatedSecret)
	// The secondary never replies, so the NOTIFY is pending while its key changes.
	awaitNotify := func(secret string) {
		t.Helper()
		must(t, secondary.SetReadDeadline(time.Now().Add(lab.Patience)))
		for packet := make([]byte, 512); ; {
			n, _, err := secondary.ReadFrom(packet)
			must(t, err)
			if dns.TsigVerify(packet[:n], secret, "", false) == nil {
				return
			}
		}
	}
	awaitNotify(updateSecret)

	d.save("xfr.key", keyFile("xfr", rotatedSecret))
	reloadWell(t, root.Process)
	wantTransfer(rotatedSecret, updateSecret)

	d.save("xfr.key", `key "xfr" { algorithm`)
	wantText(t, hangUp(t, root.Process), "reload failed", "xfr.key")
	wantTransfer(rotatedSecret, updateSecret)
	awaitNotify(rotatedSecret)

	d.save("loko.toml", listsExample)
	reloadWell(t, root.Process)
	wantTransfer("", rotatedSecret)
}

func TestReloadSetsRateLimitsAndKeepsCookies(t *testing.T) {
	t.Parallel()
	d := newConfigDir(t, listsExample)
	_, root := d.serve("--rate-limit-slip=1")
	_, cookie := askWithOption(t, root, &dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: "0102030405060708"})
	limited := func(option dns.EDNS0) bool {
		for range 20 {
			if reply, _ := askWithOption(t, root, option); len(reply.Answer) == 0 {
				return true
			}
		}
		return false
	}
	plain := &dns.EDNS0_NSID{Code: dns.EDNS0NSID}

	// The flag overrides the file, so no query is dropped.
	d.save("loko.toml", listsExample, "rate-limit = 1", "rate-limit-slip = 0")
	reloadWell(t, root.Process)
	if !limited(plain) {
		t.Error("the new limit does not hold")
	}
	if limited(&dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: cookie}) {
		t.Error("a cookie from before the reload is not valid")
	}
	d.save("loko.toml", listsExample)
	reloadWell(t, root.Process)
	if limited(plain) {
		t.Error("the limit has outlasted its setting")
	}
}

func TestReloadKeepsWhatIsAtFault(t *testing.T) {
	t.Parallel()
	d := newConfigDir(t, listsExample, "nsid = 'first'", "tsig-key-file = 'xfr.key'", "allow-transfer = 'key:xfr'")
	_, root := d.serve()

	// Each fault holds up nothing but itself.
	d.save("example.com.zone", examples.Zone, "www A 192.0")
	d.save("new.zone", "$ORIGIN new.example.", halfSaved, "@ TXT new")
	d.save("loko.toml", `zones = ["example.com.zone", "new.zone"]`, "nsid = 'second'", "lease = '2s'", "region = 'x'",
		"tsig-key-file = 'xfr.key'", "allow-transfer = 'key:nobody'", "signer-follow = 'example.org'")
	wantText(t, hangUp(t, root.Process), "example.com.zone:", "allow-transfer rule 1", "--signer-follow",
		`needs a restart" setting=lease`, "needs_restart=region,lease faults=3")
	must(t, root.Answers("new.example.", dns.TypeTXT, `"new"`))
	must(t, root.Answers("www.example.com.", dns.TypeA, "192.0.2.10"))
	must(t, transferWith(root, updateSecret))
	wantNSID(t, root, "second")
	wantMetric(t, root, "loko_last_reload_failed 1")

	// A configuration that cannot be read changes nothing.
	d.save("example.com.zone", exampleWith("later"))
	d.save("loko.toml", listsExample, "nsid = 'third'", "rate-limt = 5")
	wantText(t, hangUp(t, root.Process), "did you mean rate-limit?", "reload failed")
	must(t, root.Answers("later.example.com.", dns.TypeA))
	wantNSID(t, root, "second")

	d.save("loko.toml", listsExample, "log-level = 'debug'")
	log := reloadWell(t, root.Process)
	if strings.Contains(log, "restart") || !strings.Contains(log, "level=DEBUG") {
		t.Errorf("want debug messages, and no word of a restart, in\n%s", log)
	}
	wantLabels(t, root, "later")
	wantNSID(t, root, "")
	must(t, root.Answers("new.example.", dns.TypeTXT, `"new"`)) // it is no longer listed, and stays
	wantMetric(t, root, "loko_last_reload_failed 0")
	wantMetric(t, root, "loko_reload_failures_total 2")
}

func TestHangupsAtTheStartAndInAReloadAreNotLost(t *testing.T) {
	t.Parallel()
	d := newConfigDir(t)
	// The proxy waits in each reading of this file until the test feeds it.
	must(t, syscall.Mkfifo(d.path("slow.toml"), 0o600))
	root := lab.NewHome(t).NewProxy("root", "--config", d.path("slow.toml"))
	root.Launch()
	for _, nsid := range []string{"start", "first", "second"} {
		var pipe *os.File
		lab.Eventually(t, func() (err error) {
			pipe, err = os.OpenFile(d.path("slow.toml"), os.O_WRONLY|syscall.O_NONBLOCK, 0)
			return err
		})
		// The next reading gets a pipe of its own.
		must(t, os.Remove(d.path("slow.toml")))
		must(t, syscall.Mkfifo(d.path("slow.toml"), 0o600))
		if nsid != "second" {
			root.Signal(syscall.SIGHUP)
		}
		_, err := fmt.Fprintf(pipe, "%s\nnsid = %q\n", listsExample, nsid)
		must(t, errors.Join(err, pipe.Close()))
	}
	lab.Eventually(t, func() error {
		return contains(fmt.Sprint(strings.Count(root.Log(), "msg=reloaded")), "2")
	})
	wantNSID(t, root, "second")
}

func TestUnitReloadsAndFailsVisibly(t *testing.T) {
	t.Parallel()
	d := newConfigDir(t, listsExample)
	home := lab.NewHome(t)
	root := home.NewProxy("root", "--config", d.path("loko.toml"))
	root.Data = filepath.Join(home.Dir, "data") // where the unit's commands look
	root.Start()
	reload := func() (said string, err error) {
		loko := home.Command()
		// systemd reads these quotes and this variable as a shell does.
		line := strings.NewReplacer("/usr/bin/loko", loko.Path, "/etc/loko", d.dir, "${MAINPID}", fmt.Sprint(root.PID())).
			Replace(strings.Join(readServiceUnit(t)["ExecReload"], " "))
		cmd := exec.Command("/bin/sh", "-c", line)
		cmd.Env = loko.Env
		before := len(root.Log())
		out, err := cmd.CombinedOutput()
		awaitReload(t, root.Process, before)
		return string(out), err
	}
	d.save("example.com.zone", exampleWith("new"))
	_, err := reload()
	must(t, err)
	wantLabels(t, root, "new")

	d.save("example.com.zone", "@ SOA")
	d.save("loko.toml", listsExample, "nsid = 'taken'")
	if said, err := reload(); err == nil || !strings.Contains(said, "example.com.zone") {
		t.Errorf("a bad zone file gives %v, and %q", err, said)
	}
	wantNSID(t, root, "taken")
}
