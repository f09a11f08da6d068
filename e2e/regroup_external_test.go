//go:build linux && external

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

// hasState returns an error unless the state in `loko status` begins with one of some words.
func hasState(p *lab.Proxy, states ...string) error {
	status := p.Home.Run("status", "--server", p.URL())
	if !regexp.MustCompile(`(?m)^state +(` + strings.Join(states, "|") + `)`).MatchString(status) {
		return fmt.Errorf("the state should be one of %q:\n%s", states, status)
	}
	return nil
}

func awaitConnected(t *testing.T, p *lab.Proxy) {
	t.Helper()
	lab.Eventually(t, func() error { return hasState(p, "connected", "root") })
}

// restoreInto takes the guide's steps to make a running member the only root.
func (g *rootGroup) restoreInto(p *lab.Proxy, file string) {
	g.t.Helper()
	p.Stop()
	p.Home.Run("restore", file, "--data", p.Data, "--lease", "1s")
	p.Start()
	g.set(p, "restored")
}

// removeAll takes the guide's steps for the old members. Only the last command finds the group settled.
func (g *rootGroup) removeAll(root *lab.Proxy, old ...*lab.Proxy) {
	g.t.Helper()
	for i, p := range old {
		o := g.home.Try("root", "remove", p.Name, "--wait", "1s", "--server", root.URL())
		if o.Status != 0 && (i == len(old)-1 || !strings.Contains(o.Stderr, "has not settled")) {
			g.t.Fatalf("root remove %s: %s", p.Name, o.Stderr)
		}
	}
}

func TestLastMemberBecomesTheRootWithoutAnEarlierBackup(t *testing.T) {
	t.Parallel()
	const onDemand = "$ORIGIN demand.example.\n@ 60 SOA ns admin 1 60 60 600 60\n@ 60 NS ns\nns 60 A 192.0.2.1\n"
	g := newRootGroup(t, "", "", "")
	leader, lost, last := g.members[0], g.members[1], g.members[2]
	lost.Kill() // so every write from here on is in the last member's log
	g.set(leader, "acknowledged")
	g.home.Run("apply", lab.WriteFile(t, "demand.example.zone", onDemand))
	g.home.Run("policy", "demand.example", "replicas=demand")
	g.home.Run("set", "www.demand.example", "A", "192.0.2.2")
	g.home.Run("kv", "put", "app", "key", "only in the log")
	leader.Kill()
	lab.Eventually(t, func() error { return hasState(last, "cut off") })

	file := filepath.Join(t.TempDir(), "last.bak")
	if o := g.home.Try("set", damagedName, "TXT", "refused", "--server", last.URL()); o.Status == 0 {
		t.Error("one member of three took a write")
	}
	wantFailure(t, g.home.Try("backup", file, "--server", last.URL()), "--level local")
	wantText(t, g.home.Try("backup", file, "--level", "fresh", "--server", last.URL()).Stderr, "linearizable or local")
	o := g.home.Try("backup", file, "--level", "local", "--server", last.URL())
	if o.Status != 0 {
		t.Fatal(o.Stderr)
	}
	wantText(t, o.Stderr, "it may lack changes", "the backup lacks app", "an older version of demand.example")

	last.Stop()
	last.Home.Run("restore", file, "--data", last.Data, "--lease", "1s")
	last.Start()
	awaitText(t, last, "acknowledged")
	lab.Eventually(t, func() error { return last.Answers("www.demand.example.", dns.TypeA, "192.0.2.2") })
	g.set(last, "after")
	wantText(t, g.home.Run("kv", "get", "app", "key", "--server", last.URL()), "only in the log")
	g.removeAll(last, leader, lost)
}

func TestRegroupingStepsWorkBackToBack(t *testing.T) {
	t.Parallel()
	// With the default lease, a root that only polled the directory would miss the removals.
	g := groupOfThree(t)
	root, old := g.members[0], g.members[1:]
	file := filepath.Join(t.TempDir(), "tree.bak")
	g.home.Run("backup", file)
	for _, p := range old {
		p.Kill()
	}
	g.restoreInto(root, file)
	for _, p := range old {
		must(t, os.RemoveAll(filepath.Join(p.Data, "raft")))
		p.Start()
	}
	g.removeAll(root, old...)
	g.home.Run("root", "add", old[0].Name, old[1].Name, "--wait", "30s")
	root.Kill()
	g.set(old[0], "regrouped")
}

func TestNoGroupFormsWithTheLogOfAnEarlierOne(t *testing.T) {
	t.Parallel()
	g := newRootGroup(t, "", "")
	root, old := g.members[0], g.members[1]
	file := filepath.Join(t.TempDir(), "tree.bak")
	g.home.Run("backup", file)
	old.Kill()
	g.restoreInto(root, file)
	old.Args = append(old.Args, "--lease", "1m") // so that it does not notice its removal, and erase the log itself
	old.Start()
	g.removeAll(root, old)
	g.home.Try("root", "add", old.Name, "--wait", "1s")
	root.Await("still has the log of an earlier one")
	old.Stop()
	must(t, os.RemoveAll(filepath.Join(old.Data, "raft")))
	old.Start()
	g.home.Run("root", "add", old.Name, "--wait", "1m")
}
