//go:build linux && external

package e2e

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/examples"
)

// catchUpLimit bounds a transfer that needs 40 s of its link.
const catchUpLimit = 2 * time.Minute

// bulkyZone returns the file of a zone with about so many bytes of text, which
// has text at the name "mark".
func bulkyZone(t *testing.T, origin, text string, size int) string {
	const valueSize = 250
	var b strings.Builder
	fmt.Fprintf(&b, "$ORIGIN %s\n$TTL 60\n@ SOA ns.example. admin.example. 1 7200 3600 1209600 60\n", origin)
	fmt.Fprintf(&b, "@ NS ns.example.\nmark TXT %s\n", text)
	for i := range size / (4 * valueSize) {
		value := fmt.Sprintf(" %s-%0*d", text, valueSize-len(text)-1, i)
		fmt.Fprintf(&b, "n%d TXT%s\n", i, strings.Repeat(value, 4))
	}
	return lab.WriteFile(t, origin+"zone", b.String())
}

func awaitMark(t *testing.T, p *lab.Proxy, origin, text string) {
	t.Helper()
	lab.Eventually(t, func() error { return p.Answers("mark."+origin, dns.TypeTXT, `"`+text+`"`) })
}

// newMachineGroup starts a group of three at the default lease. The first leads.
func newMachineGroup(t *testing.T, n *lab.Network) (*lab.Home, []*lab.Machine) {
	home := lab.NewHome(t)
	members := []*lab.Machine{n.Found(home, "p0")}
	members = append(members, n.Join(home, members[0], "p1"), n.Join(home, members[0], "p2"))
	home.Run("apply", lab.WriteFile(t, "example.com.zone", examples.Zone))
	home.Run("root", "add", "p1", "p2")
	home.Run("set", damagedName, "TXT", "steady")
	for _, m := range members {
		awaitText(t, m.Proxy, "steady")
	}
	return home, members
}

// groupUndisturbed is [undisturbed] for a group, whose first member must also go on leading.
func groupUndisturbed(t *testing.T, home *lab.Home, members []*lab.Machine, during func()) {
	t.Helper()
	var all []*lab.Proxy
	for _, m := range members {
		all = append(all, m.Proxy)
	}
	undisturbed(t, home, all[0], all, during)
	if strings.Contains(all[0].Log(), "no longer leading") {
		t.Error("the group has lost its leader")
	}
}

func TestALargeChangeBetweenSlowMembersDisturbsNothing(t *testing.T) {
	t.Parallel()
	lab.Isolate(t, func(n *lab.Network) {
		home, members := newMachineGroup(t, n)
		file := bulkyZone(t, "bulky.example.", "large", 3_000_000)
		for _, m := range members[1:] {
			m.Slow(slowRate)
		}
		groupUndisturbed(t, home, members, func() {
			applyLarge(t, home, members[0].Proxy, file)
			for _, m := range members {
				must(t, m.Answers("mark.bulky.example.", dns.TypeTXT, `"large"`))
			}
		})
	})
}

func TestASlowMemberCatchesUpAndDisturbsNothing(t *testing.T) {
	t.Parallel()
	lab.Isolate(t, func(n *lab.Network) {
		home, members := newMachineGroup(t, n)
		behind := members[2]
		home.Run("apply", bulkyZone(t, "bulky.example.", "small", 0))
		home.Run("policy", "bulky.example.", "replicas=demand") // so that only the log brings it
		behind.Stop()
		home.Run("apply", bulkyZone(t, "bulky.example.", "large", 6_000_000))
		home.Run("set", "last.example.com.", "TXT", "end-of-the-backlog")
		behind.Slow("1200kbit")
		behind.Start()
		awaitText(t, behind.Proxy, "steady")
		groupUndisturbed(t, home, members, func() {
			began, pace := time.Now(), time.Tick(250*time.Millisecond)
			for !bytes.Contains(readFile(t, raftLog(behind.Proxy)), []byte("end-of-the-backlog")) {
				if <-pace; time.Since(began) > catchUpLimit {
					t.Fatalf("the member is still behind after %v", catchUpLimit)
				}
			}
			t.Logf("it caught up in %.1f s", time.Since(began).Seconds())
		})
		members[1].Stop()
		home.Run("set", damagedName, "TXT", "with-its-vote")
	})
}
