//go:build external && linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/examples"
)

// move kills proxies, and then launches them at other addresses.
func move(t *testing.T, proxies ...*lab.Proxy) {
	for _, p := range proxies {
		p.Kill()
	}
	readdress(t, proxies...)
	for _, p := range proxies {
		p.Launch()
	}
}

// awaitWrite makes a change through the first proxy, which all must then serve as current.
func awaitWrite(t *testing.T, home *lab.Home, text string, proxies ...*lab.Proxy) {
	t.Helper()
	(&rootGroup{t: t, home: home}).set(proxies[0], text)
	for _, p := range proxies {
		awaitText(t, p, text)
	}
}

// awaitRecords waits until members' own entries in the tree give their present addresses.
func awaitRecords(t *testing.T, home *lab.Home, proxies ...*lab.Proxy) {
	t.Helper()
	lab.Eventually(t, func() error {
		backup := filepath.Join(t.TempDir(), "tree.bak")
		if o := home.Try("backup", backup, "--server", proxies[0].URL()); o.Status != 0 {
			return fmt.Errorf("backup: %s", o.Stderr)
		}
		for _, p := range proxies {
			entry := fmt.Sprintf(`"overlay":%q,"api":%q`, p.Overlay, p.URL())
			if !strings.Contains(string(readFile(t, backup)), entry) {
				return fmt.Errorf("no entry has the addresses of %s", p.Name)
			}
		}
		return nil
	})
}

func TestTwoOfThreeMembersReturnAtNewAddresses(t *testing.T) {
	t.Parallel()
	g := newRootGroup(t, "", "", "")
	move(t, g.members[:2]...)
	awaitWrite(t, g.home, "moved", g.members...)
	awaitRecords(t, g.home, g.members...)
	wantNoClone(t, g.members...)
}

func TestAllMembersReturnAtNewAddressesAndMeetAtAnEdge(t *testing.T) {
	t.Parallel()
	g := newRootGroup(t, "", "", "")
	edge := g.home.Join(g.members[0], "edge")
	awaitWrite(t, g.home, "before", g.members...)
	move(t, g.members...)
	awaitWrite(t, g.home, "moved", append(g.members, edge)...)
	awaitRecords(t, g.home, g.members...)
	wantNoClone(t, append(g.members, edge)...)
}

func TestJoinNamesAPeerWhenEveryAddressHasChanged(t *testing.T) {
	t.Parallel()
	g := newRootGroup(t, "", "", "")
	for _, p := range g.members {
		p.Kill()
	}
	readdress(t, g.members...)
	for _, p := range g.members {
		p.Args = append([]string{"--join", g.members[0].Overlay}, briefLease...) // one setting for all
	}
	for _, p := range []*lab.Proxy{g.members[2], g.members[1], g.members[0]} {
		p.Launch()
		p.Await("listening")
	}
	g.members[2].Await("no member answers at the address to join")
	awaitWrite(t, g.home, "moved", g.members...)

	newcomer := lab.NewHome(t).NewProxy("new", "--join", g.members[0].Overlay)
	newcomer.Launch()
	if newcomer.Wait() == 0 {
		t.Error("an empty folder has joined by an address")
	}
	wantText(t, newcomer.Log(), "is in no tree yet", "loko invite")
}

func TestTwoProxiesSwapAddresses(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t, briefLease...)
	edge := home.Join(root, "edge")
	root.Kill()
	edge.Kill()
	root.Overlay, edge.Overlay = edge.Overlay, root.Overlay
	root.API, edge.API = edge.API, root.API
	edge.Start()
	root.Start()
	awaitWrite(t, home, "swapped", edge, root)
	awaitRecords(t, home, root, edge)
	wantNoClone(t, root, edge)
}

// The two that moved are never up beside the one who heard of the first, in the run that heard it.
func TestANewAddressIsKeptAndPassedOnWithoutARoot(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t, briefLease...)
	witness, first, second := home.Join(root, "witness"), home.Join(root, "first"), home.Join(root, "second")
	root.Kill()
	second.Kill()
	move(t, first)
	awaitAddresses(t, witness, first)
	first.Kill()
	witness.Stop()
	witness.Start()
	move(t, second)
	second.AwaitReady()
	awaitAddresses(t, second, first)
}

func TestARemovedProxyCannotReturnAtANewAddress(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t, briefLease...)
	edge := home.Join(root, "edge", briefLease...)
	edge.Kill()
	home.Run("proxy", "remove", "edge", "--yes")
	move(t, edge)
	edge.Await("the operator has removed this proxy")
	if members := root.Status().Members; len(members) != 1 || strings.Contains(root.Log(), edge.Overlay) {
		t.Errorf("the root has taken the removed proxy's word, and lists %v", members)
	}
}

func TestMovesBesideAReleasedProxy(t *testing.T) {
	t.Parallel()
	released := lab.Released(t)
	home, root := foundExample(t, briefLease...)
	edge := home.Join(root, "edge")
	old := lab.NewHome(t).NewProxy("old", "--join", home.Invite(root))
	old.Home.Binary = released
	old.Start()
	move(t, root)
	awaitWrite(t, home, "moved", root, edge, old)
	awaitAddresses(t, old, root)

	// Its last notice must not outlive the record that the earlier release writes.
	edge.Stop()
	edge.Home.Binary = released
	move(t, edge)
	awaitAddresses(t, root, edge)
	if strings.Contains(root.Log(), "no protocol in common") {
		t.Error("the released proxy was taken for a mismatch")
	}
}

// The root listens on every address, and is known by a name.
func TestARootIsFollowedByItsNameOrItsCalls(t *testing.T) {
	t.Parallel()
	lab.Isolate(t, func(n *lab.Network) {
		hosts := lab.WriteFile(t, "hosts", "")
		must(t, syscall.Mount(hosts, "/etc/hosts", "", syscall.MS_BIND, ""))
		home := lab.NewHome(t)
		root := n.NewMachine(home, "root", "--lease", "1s", "--advertise", "root.test:8054",
			lab.WriteFile(t, "example.com.zone", examples.Zone))
		publishName := func() {
			ip, _, _ := strings.Cut(root.Overlay, ":")
			must(t, os.WriteFile(hosts, []byte(ip+" root.test\n"), 0o600))
		}
		publishName()
		root.Start()
		edge := n.Join(home, root, "edge")

		// The edge takes no calls, so only the name can lead it to the root.
		mend := edge.Deafen()
		root.Kill()
		root.Move()
		publishName()
		root.Start()
		awaitWrite(t, home, "by name", root.Proxy, edge.Proxy)

		mend()
		root.Kill()
		root.Move()
		root.Overlay = "0.0.0.0:8054"
		root.Start()
		awaitWrite(t, home, "the name is out of date", root.Proxy, edge.Proxy)
	})
}
