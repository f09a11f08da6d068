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
func newMachineGroup(t *testing.T, n *lab.Network) (*lab.Home, []*lab.Machine, *bystander) {
	home := lab.NewHome(t)
	members := []*lab.Machine{n.Found(home, "p0")}
	members = append(members, n.Join(home, members[0], "p1"), n.Join(home, members[0], "p2"))
	home.Run("root", "add", "p1", "p2")
	return home, members, newBystander(t, home, []*lab.Proxy{members[0].Proxy, members[1].Proxy, members[2].Proxy})
}

func wantFirstLeader(t *testing.T, leader *lab.Machine) {
	t.Helper()
	if strings.Contains(leader.Log(), "no longer leading") {
		t.Error("the group has lost its leader")
	}
}

func TestALargeChangeBetweenSlowMembersDisturbsNothing(t *testing.T) {
	t.Parallel()
	lab.Isolate(t, func(n *lab.Network) {
		home, members, others := newMachineGroup(t, n)
		file := bulkyZone(t, "bulky.example.", "large", 3_000_000)
		for _, m := range members[1:] {
			m.Slow(slowRate)
		}
		others.watch("the apply", func() {
			applyOnATerminal(t, home, members[0].Proxy, file)
			for _, m := range members {
				must(t, m.Answers("mark.bulky.example.", dns.TypeTXT, `"large"`))
			}
		})
		wantFirstLeader(t, members[0])
	})
}

func TestASlowMemberCatchesUpAndDisturbsNothing(t *testing.T) {
	t.Parallel()
	lab.Isolate(t, func(n *lab.Network) {
		home, members, others := newMachineGroup(t, n)
		behind := members[2]
		home.Run("apply", bulkyZone(t, "bulky.example.", "small", 0))
		home.Run("policy", "bulky.example.", "replicas=demand") // so that only the log brings it
		behind.Stop()
		home.Run("apply", bulkyZone(t, "bulky.example.", "large", 6_000_000))
		home.Run("set", "last.example.com.", "TXT", "end-of-the-backlog")
		behind.Slow("1200kbit")
		behind.Start()
		awaitText(t, behind.Proxy, "steady")
		others.watch("catching up", func() {
			began, pace := time.Now(), time.Tick(250*time.Millisecond)
			for !bytes.Contains(readFile(t, raftLog(behind.Proxy)), []byte("end-of-the-backlog")) {
				if <-pace; time.Since(began) > catchUpLimit {
					t.Fatalf("the member is still behind after %v", catchUpLimit)
				}
			}
		})
		wantFirstLeader(t, members[0])
		members[1].Stop()
		home.Run("set", damagedName, "TXT", "with-its-vote")
	})
}
