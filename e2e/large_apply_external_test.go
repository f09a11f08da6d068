//go:build external && linux

package e2e

import (
	"flag"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/signer"
)

var largeApplyNames = flag.Int("large-apply-names", 500_000, "how many names the zone of a large apply has")

const (
	largeOrigin       = "large.example."
	firstLargeAddress = "192.0.2.1"
	laterLargeAddress = "192.0.2.2"
	// maxBystanderWrite is the longest that another zone's write may take.
	maxBystanderWrite = 3 * time.Second
)

// largeZoneFile returns a zone in which the last so many names have the new address.
func largeZoneFile(t *testing.T, changed int) string {
	var text strings.Builder
	fmt.Fprintf(&text, "$ORIGIN %s\n%s", largeOrigin, forkZone)
	for n := range *largeApplyNames {
		address := firstLargeAddress
		if n >= *largeApplyNames-changed {
			address = laterLargeAddress
		}
		fmt.Fprintf(&text, "host%d A %s\n", n, address)
	}
	return lab.WriteFile(t, largeOrigin+"zone", text.String())
}

func answersLargeZone(p *lab.Proxy, address string) error {
	return p.Answers(fmt.Sprintf("host%d.%s", *largeApplyNames-1, largeOrigin), dns.TypeA, address)
}

// A bystander is a small zone that is written and read while something large goes on.
type bystander struct {
	t       *testing.T
	writer  *signer.Signer
	proxies []*lab.Proxy
}

func newBystander(t *testing.T, home *lab.Home, proxies []*lab.Proxy) *bystander {
	home.Run("apply", lab.WriteFile(t, "example.com.zone", "$ORIGIN example.com.\n"+forkZone))
	home.Run("set", damagedName, "TXT", "steady")
	for _, p := range proxies {
		awaitText(t, p, "steady")
	}
	return &bystander{t: t, writer: home.Signer(proxies[0]), proxies: proxies}
}

// watch fails the test if, during an event, a write is slow or fails, or any answer is stale or wrong.
func (b *bystander) watch(name string, event func()) {
	var watchers sync.WaitGroup
	over := make(chan struct{})
	repeat := func(step func() error) {
		watchers.Go(func() {
			for {
				if err := step(); err != nil {
					b.t.Errorf("%s: %v", name, err)
					return
				}
				select {
				case <-over:
					return
				case <-time.After(20 * time.Millisecond):
				}
			}
		})
	}
	for _, p := range b.proxies {
		repeat(func() error { return answersText(p, "steady", false) })
	}
	var slowest time.Duration
	began := time.Now()
	repeat(func() error {
		sent := time.Now()
		record := signer.Record{Name: "clock.example.com.", Type: "TXT", Data: []string{fmt.Sprint(sent.UnixNano())}}
		_, err := b.writer.Set(b.t.Context(), record)
		slowest = max(slowest, time.Since(sent))
		return err
	})
	defer func() {
		close(over)
		watchers.Wait()
		b.t.Logf("%s took %v, and the slowest other write %v", name, time.Since(began), slowest)
		if slowest >= maxBystanderWrite {
			b.t.Errorf("%s held up another zone's write for %v", name, slowest)
		}
	}()
	event()
}

// These tests assert times at the default lease, so they have the machine to themselves.

func TestALargeApplyHoldsUpNoOtherZone(t *testing.T) {
	home := lab.NewHome(t)
	root := home.Found("root")
	checkLargeApply(t, home, *largeApplyNames, root, home.Join(root, "edge"))
}

func TestALargeApplyInARootGroupHoldsUpNoOtherZone(t *testing.T) {
	home := lab.NewHome(t)
	first := home.Found("first")
	second, third := home.Join(first, "second"), home.Join(first, "third")
	home.Run("root", "add", second.Name, third.Name)
	checkLargeApply(t, home, *largeApplyNames/5, first, second, third)
}

func checkLargeApply(t *testing.T, home *lab.Home, changed int, proxies ...*lab.Proxy) {
	others := newBystander(t, home, proxies)
	apply := func(name, file, address string) {
		others.watch(name, func() {
			home.Run("apply", file)
			for _, p := range proxies {
				must(t, answersLargeZone(p, address))
			}
		})
	}
	apply("a new zone", largeZoneFile(t, 0), firstLargeAddress)
	apply("a large change", largeZoneFile(t, changed), laterLargeAddress)

	others.watch("a new edge", func() {
		late := home.Join(proxies[0], "late")
		lab.Eventually(t, func() error { return answersLargeZone(late, laterLargeAddress) })
		awaitText(t, late, "steady")
		late.Stop()
	})

	others.watch("removing the zone", func() {
		home.Run("zone", "remove", "--yes", largeOrigin)
		for _, p := range proxies {
			if answersLargeZone(p, laterLargeAddress) == nil {
				t.Errorf("%s still serves the zone", p.Name)
			}
		}
	})
}
