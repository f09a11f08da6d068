//go:build linux && external

package e2e

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/examples"
)

const (
	slowRate = "600kbit"
	// smallWriteLimit is how long a small write may take beside a large one.
	smallWriteLimit = 3 * time.Second
)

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

// applyLarge is Home.Run for an apply that may outlast lab.Patience.
func applyLarge(t *testing.T, home *lab.Home, through *lab.Proxy, file string) {
	t.Helper()
	began := time.Now()
	if output, err := home.Command("apply", "--yes", "--server", through.URL(), file).CombinedOutput(); err != nil {
		t.Fatalf("apply: %v\n%s", err, output[max(0, len(output)-1000):])
	}
	t.Logf("the apply took %.1f s", time.Since(began).Seconds())
}

// undisturbed runs a function. Meanwhile example.com must take quick writes through one
// proxy, and some proxies must never lose their leases.
func undisturbed(t *testing.T, home *lab.Home, writer *lab.Proxy, leased []*lab.Proxy, during func()) {
	t.Helper()
	var watchers sync.WaitGroup
	over := make(chan struct{})
	watch := func(pause time.Duration, check func() error) {
		watchers.Go(func() {
			for {
				if err := check(); err != nil {
					t.Error(err)
					return
				}
				select {
				case <-over:
					return
				case <-time.After(pause):
				}
			}
		})
	}
	for _, p := range leased {
		watch(50*time.Millisecond, func() error { return answersAsCurrent(p, "example.com.") })
	}
	var writes int
	var longest time.Duration
	watch(500*time.Millisecond, func() error {
		began := time.Now()
		writes++
		o := home.Try("set", "--server", writer.URL(), "small.example.com", "TXT", fmt.Sprint(began.UnixNano()))
		if longest = max(longest, time.Since(began)); o.Status != 0 || longest > smallWriteLimit {
			return fmt.Errorf("a small write took %v: %+v", time.Since(began), o)
		}
		return nil
	})
	defer func() {
		close(over)
		watchers.Wait()
		t.Logf("the longest of %d small writes took %.2f s", writes, longest.Seconds())
	}()
	during()
}

// answersAsCurrent returns an error unless a proxy gives a zone's SOA with no Extended DNS Error.
func answersAsCurrent(p *lab.Proxy, origin string) error {
	response, err := p.Query(origin, dns.TypeSOA)
	if err != nil {
		return fmt.Errorf("%s: %w", p.Name, err)
	}
	if len(response.Answer) == 0 || strings.Contains(response.String(), "EDE:") {
		return fmt.Errorf("%s is not current:\n%v", p.Name, response)
	}
	return nil
}

// A slowTree is a chain of three proxies, of which the last is behind a slow link.
type slowTree struct {
	home              *lab.Home
	root, inner, slow *lab.Machine
	all               []*lab.Proxy
}

func newSlowTree(t *testing.T, n *lab.Network) slowTree {
	tree := slowTree{home: lab.NewHome(t)}
	tree.root = n.Found(tree.home, "root", lab.WriteFile(t, "example.com.zone", examples.Zone))
	tree.inner = n.Join(tree.home, tree.root, "inner", "--fixed-parent")
	tree.slow = n.Join(tree.home, tree.inner, "slow", "--fixed-parent")
	tree.all = []*lab.Proxy{tree.root.Proxy, tree.inner.Proxy, tree.slow.Proxy}
	tree.slow.Slow(slowRate)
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
				file := largeZone(t, names)
				undisturbed(t, tree.home, entry, tree.all, func() {
					applyLarge(t, tree.home, entry, file)
					for _, p := range tree.all {
						must(t, hasLargeZone(p, names))
					}
				})
			})
		})
	}
}
