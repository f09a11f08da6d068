//go:build unix && external

package e2e

import (
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/examples"
)

func TestTheLastReleaseServesAndReadsASharedZone(t *testing.T) {
	t.Parallel()
	older := lab.NewHome(t)
	older.Binary = lab.Released(t)
	home, root := foundExample(t, "--dnssec")
	middle := older.NewProxy("older", "--join", home.Invite(root))
	middle.Start()
	below := home.Join(middle, "below", "--fixed-parent")

	key := lab.WriteFile(t, "key", home.Run("editor", "add", "alice", "--allow", "**.example.com"))
	editor := func(through *lab.Proxy, args ...string) lab.Outcome {
		return lab.NewHome(t).Try(append(args, "--editor-key", key, "--server", through.URL(), "-m", "why")...)
	}
	file := lab.WriteFile(t, "example.com.zone", examples.Zone+"merged.example.com. A 192.0.2.8\n")
	for _, args := range [][]string{{"set", "new.example.com", "A", "192.0.2.7"}, {"apply", "--merge", file}} {
		if o := editor(below, args...); o.Status != 0 {
			t.Fatalf("%v: %+v", args, o)
		}
	}
	for _, p := range []*lab.Proxy{middle, below} {
		must(t, p.Answers("new.example.com.", dns.TypeA, "192.0.2.7"))
		must(t, p.Answers("merged.example.com.", dns.TypeA, "192.0.2.8"))
	}
	wantFailure(t, editor(middle, "delete", "new.example.com"), "upgrade it, or use another")

	// The older program, with the owner's keys, reads all of it and writes on top.
	owner := lab.NewHome(t)
	owner.Dir, owner.Binary = home.Dir, older.Binary
	for _, p := range []*lab.Proxy{root, middle} {
		server := "--server=" + p.URL()
		wantText(t, owner.Run("get", "new.example.com", "A", server), "192.0.2.7")
		wantText(t, owner.Run("export", "example.com", server), "192.0.2.8")
		log := owner.Run("log", "example.com", server)
		if wantText(t, log, "+ merged.example.com."); strings.Contains(log, "alice") {
			t.Errorf("the older log shows the signer's notes:\n%s", log)
		}
	}
	owner.Run("audit", "--server", root.URL())
	owner.Run("rollback", "example.com", "3", "--server", middle.URL())
	must(t, below.Answers("merged.example.com.", dns.TypeA))
	if o := editor(below, "set", "new.example.com", "A", "192.0.2.9"); o.Status != 0 {
		t.Fatalf("after the older program's rollback: %+v", o)
	}
	verifyExport(t, home, "example.com")
}

func TestUnderARootOfTheLastRelease(t *testing.T) {
	t.Parallel()
	older := lab.NewHome(t)
	older.Binary = lab.Released(t)
	root := older.Found("root", lab.WriteFile(t, "example.com.zone", examples.Zone))
	edge := older.Join(root, "edge")
	owner := lab.NewHome(t)
	owner.Dir = older.Dir
	server := "--server=" + edge.URL()

	owner.Run("apply", "--merge", server, lab.WriteFile(t, "example.com.zone", examples.Zone+"merged.example.com. A 192.0.2.8\n"))
	must(t, root.Answers("merged.example.com.", dns.TypeA, "192.0.2.8"))
	key := lab.WriteFile(t, "key", owner.Run("editor", "add", "alice", "--allow", "**.example.com", server))
	wantFailure(t, lab.NewHome(t).Try("delete", "merged.example.com", "--editor-key", key, server), "upgrade the root")
}
