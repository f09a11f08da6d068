//go:build linux && external

package e2e

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

const slowRate = "600kbit"

// largeZone writes a synthetic zone of about 100 bytes a name, each with its number in a TXT record.
func largeZone(t *testing.T, names int) string {
	var text strings.Builder
	text.WriteString("$TTL 60\n@ SOA ns.example. admin 1 7200 3600 1209600 60\n@ NS ns.example.\n")
	random := rand.New(rand.NewPCG(1, uint64(names)))
	for i := range names {
		fmt.Fprintf(&text, "host%d TXT %d\nhost%[1]d AAAA 2001:db8::%[3]x\n", i, i, random.IntN(1<<16))
	}
	return lab.WriteFile(t, largeOrigin+"zone", text.String())
}

// hasLargeZone returns an error unless a proxy answers for the last name of such a zone.
func hasLargeZone(p *lab.Proxy, names int) error {
	return p.Answers(fmt.Sprint("host", names-1, ".", largeOrigin), dns.TypeTXT, fmt.Sprintf(`"%d"`, names-1))
}

// applyOnATerminal returns what a terminal shows of an apply, which may outlast lab.Patience.
func applyOnATerminal(t *testing.T, home *lab.Home, through *lab.Proxy, file string) string {
	t.Helper()
	apply := home.Command("apply", "--server", through.URL(), file)
	terminal := exec.Command("script", "--quiet", "--return", "--command", strings.Join(apply.Args, " "), os.DevNull)
	terminal.Env = append(apply.Environ(), "TERM=xterm")
	shown, err := terminal.CombinedOutput()
	if err != nil {
		t.Fatalf("apply: %v\n%s", err, shown[max(0, len(shown)-1000):])
	}
	return string(shown[:min(len(shown), 8<<10)])
}

// A slowTree is a chain of three proxies, of which the last is to be behind a slow link.
type slowTree struct {
	home              *lab.Home
	root, inner, slow *lab.Machine
	all               []*lab.Proxy
}

func newSlowTree(t *testing.T, n *lab.Network) slowTree {
	tree := slowTree{home: lab.NewHome(t)}
	tree.root = n.Found(tree.home, "root")
	tree.inner = n.Join(tree.home, tree.root, "inner", "--fixed-parent")
	tree.slow = n.Join(tree.home, tree.inner, "slow", "--fixed-parent")
	tree.all = []*lab.Proxy{tree.root.Proxy, tree.inner.Proxy, tree.slow.Proxy}
	return tree
}

func TestALargeApplyCrossesASlowLink(t *testing.T) {
	t.Parallel()
	const names = 30_000
	for _, direction := range []string{"down", "up"} {
		t.Run(direction, func(t *testing.T) {
			t.Parallel()
			lab.Isolate(t, func(n *lab.Network) {
				tree := newSlowTree(t, n)
				entry := map[string]*lab.Proxy{"down": tree.root.Proxy, "up": tree.slow.Proxy}[direction]
				others := newBystander(t, tree.home, tree.all)
				others.writer = tree.home.Signer(entry)
				file := largeZone(t, names)
				tree.slow.Slow(slowRate)
				others.watch("the apply", func() {
					shown := applyOnATerminal(t, tree.home, entry, file)
					for _, p := range tree.all {
						must(t, hasLargeZone(p, names))
					}
					receiver := map[string]string{"down": "slow", "up": "inner"}[direction]
					wantText(t, shown, "sending the change to "+receiver+": 1.", " MB\r\x1b[K")
					if left := shown[strings.LastIndex(shown, "\x1b[K"):]; strings.Contains(left, "the change") {
						t.Errorf("the progress is not erased: %.200q", left)
					}
				})
			})
		})
	}
}

func TestASlowEdgeKeepsItsLeaseWhileItFetchesAZone(t *testing.T) {
	t.Parallel()
	lab.Isolate(t, func(n *lab.Network) {
		const names = 5_000
		tree := newSlowTree(t, n)
		others := newBystander(t, tree.home, tree.all)
		tree.home.Run("apply", largeZone(t, 1))
		tree.home.Run("policy", largeOrigin, "replicas=demand")
		tree.slow.Stop() // which ends any subscription
		tree.home.Run("apply", largeZone(t, names))
		tree.slow.Start()
		tree.slow.Slow(slowRate)
		others.watch("the fetch", func() {
			lab.Eventually(t, func() error { return hasLargeZone(tree.slow.Proxy, names) })
		})
		others.watch("the switch", func() { tree.home.Run("policy", largeOrigin, "replicas=all") })
	})
}

func TestALargeChangeToABusyZoneKeepsItsTurn(t *testing.T) {
	t.Parallel()
	lab.Isolate(t, func(n *lab.Network) {
		const names = 6_000
		tree := newSlowTree(t, n)
		tree.home.Run("apply", largeZone(t, 1))
		tree.slow.Slow(slowRate)
		ctx, stop := context.WithCancel(t.Context())
		var rival sync.WaitGroup
		defer rival.Wait()
		defer stop()
		rival.Go(func() {
			for i := 0; ctx.Err() == nil; i++ {
				if o := tree.home.Try("set", "busy."+largeOrigin, "TXT", fmt.Sprint(i)); o.Status != 0 {
					t.Errorf("a small write to the same zone: %+v", o)
					return
				}
			}
		})
		tree.home.Run("apply", "--yes", largeZone(t, names))
		must(t, hasLargeZone(tree.slow.Proxy, names))
	})
}

func TestCatchingUpResumesOverALinkThatKeepsBreaking(t *testing.T) {
	t.Parallel()
	lab.Isolate(t, func(n *lab.Network) {
		const (
			names = 15_000 // which take over 5 s
			up    = 2 * time.Second
		)
		home := lab.NewHome(t)
		root := n.Found(home, "root", "--lease=1s")
		edge := n.Join(home, root, "edge", "--lease=1s")
		edge.Stop()
		home.Run("apply", largeZone(t, names))
		edge.Slow("2500kbit")
		edge.Launch()
		breaks := 0
		for ; ; breaks++ {
			lab.Eventually(t, func() error { return logged(edge.Proxy, "msg=attached", breaks+1) })
			time.Sleep(up)
			if hasLargeZone(edge.Proxy, names) == nil {
				break
			} else if breaks == 6 {
				t.Fatalf("after %d breaks, the edge still lacks the zone", breaks)
			}
			mend := edge.CutOff()
			lab.Eventually(t, func() error { return logged(edge.Proxy, "the peer sent nothing", breaks+1) })
			mend()
		}
		if breaks == 0 {
			t.Error("the link is too fast to show anything")
		}
	})
}

func logged(p *lab.Proxy, text string, times int) error {
	if got := strings.Count(p.Log(), text); got < times {
		return fmt.Errorf("%s has logged %q %d times, not %d", p.Name, text, got, times)
	}
	return nil
}
