//go:build unix

package e2e

import (
	"archive/zip"
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/internal/format/invite"
)

// goldenSets is how many there are. Set 2 added private keyspaces, transactions
// and the journal, and set 3 is of the second release. Set 4 added heads, checksums
// in Raft's log and backups of format 2. Set 5 added editors, merges and history by age.
// Set 6 added changes that Raft's log holds in parts.
const goldenSets = 6

const goldenLastWords = "written-just-before-the-crash"

var (
	goldenLarge = strings.Repeat("synthetic ", 30_000)
	// goldenStaged makes a large change, and is too short for a large value.
	goldenStaged = strings.Repeat("in parts ", 10_000)
)

func goldenArchive(set int) string {
	return filepath.Join("testdata", "golden", fmt.Sprintf("%d.zip", set))
}

// A golden is a set of files, unpacked for one test.
type golden struct {
	t           *testing.T
	set         int
	dir, binary string
	owner       *lab.Home
}

func newGolden(t *testing.T, set int) *golden {
	g := &golden{t: t, set: set, dir: t.TempDir()}
	g.owner = g.home("owner")
	return g
}

func openGolden(t *testing.T, set int) *golden {
	t.Helper()
	archive, err := zip.OpenReader(goldenArchive(set))
	must(t, err)
	defer archive.Close()
	g := newGolden(t, set)
	must(t, os.CopyFS(g.dir, archive))
	return g
}

func eachGolden(t *testing.T, test func(*testing.T, *golden)) {
	t.Parallel()
	for set := 1; set <= goldenSets; set++ {
		t.Run(fmt.Sprint("set", set), func(t *testing.T) {
			t.Parallel()
			test(t, openGolden(t, set))
		})
	}
}

func (g *golden) path(names ...string) string { return filepath.Join(g.dir, filepath.Join(names...)) }

func (g *golden) home(name string) *lab.Home {
	h := lab.NewHome(g.t)
	h.Dir, h.Binary = g.path(name), g.binary
	return h
}

// proxy prepares one on a folder of the set, with no keys.
func (g *golden) proxy(name string, args ...string) *lab.Proxy {
	p := g.home(name+"-home").NewProxy(name, append(args, "--lease=500ms", "--advertise", nowhere)...)
	p.Data = g.path(name)
	return p
}

// start runs a proxy, and returns a function that runs the owner's commands there.
func (g *golden) start(name string) (*lab.Proxy, func(args ...string) string) {
	p := g.proxy(name)
	p.Start()
	return p, func(args ...string) string {
		g.t.Helper()
		return g.owner.Run(append(args, "--server", p.URL())...)
	}
}

// startFromRaft is start without the store, so that all must come from Raft's snapshot and log.
func (g *golden) startFromRaft(name string) (*lab.Proxy, func(args ...string) string) {
	must(g.t, os.Remove(g.path(name, "loko.db")))
	must(g.t, os.RemoveAll(g.path(name, "loko.journal")))
	return g.start(name)
}

// wantContents checks what every root of a set holds, and goes on writing.
func (g *golden) wantContents(p *lab.Proxy, run func(...string) string) {
	g.t.Helper()
	key := wantSigned(g.t, p, "192.0.2.2")
	wantText(g.t, run("kv", "get", "signed.example", "notes/greeting"), "hello")
	if got := run("kv", "get", "notes", "large", "--raw"); got != goldenLarge {
		g.t.Errorf("the large value came back as %d other bytes", len(got))
	}
	if g.set >= 2 {
		wantText(g.t, run("kv", "get", "notes", "later"), "yes")
		wantText(g.t, g.home("reader").Run("kv", "get", "vault", "pin", "--server", p.URL()), "1234")
		wantFailure(g.t, lab.NewHome(g.t).Try("kv", "get", "vault", "pin", "--server", p.URL()), "private")
	}
	run("set", "www.signed.example", "A", "192.0.2.3")
	if now := wantSigned(g.t, p, "192.0.2.3"); now != key {
		g.t.Errorf("DNSSEC key %s has given way to %s", key, now)
	}
}

// wantSigned checks an address and its signature, whatever its dates, and returns the key.
func wantSigned(t *testing.T, p *lab.Proxy, address string) (publicKey string) {
	t.Helper()
	ask := func(name string, rrtype uint16) []dns.RR {
		response, _, err := (&dns.Client{Timeout: lab.Patience}).Exchange(new(dns.Msg).SetQuestion(name, rrtype).SetEdns0(dns.DefaultMsgSize, true), p.DNS)
		must(t, err)
		return response.Answer
	}
	answer := ask("www.signed.example.", dns.TypeA)
	if len(answer) != 2 || dns.Field(answer[0], 1) != address {
		t.Fatalf("want %s and its signature, got %v", address, answer)
	}
	for _, rr := range ask("signed.example.", dns.TypeDNSKEY) {
		if key, ok := rr.(*dns.DNSKEY); ok && answer[1].(*dns.RRSIG).Verify(key, answer[:1]) == nil {
			return key.PublicKey
		}
	}
	t.Fatalf("no key of the zone verifies %v", answer)
	return ""
}

func TestGoldenRoot(t *testing.T) {
	eachGolden(t, func(t *testing.T, g *golden) {
		root, run := g.start("root")
		wantText(t, run("get", "www.signed.example", "A", "--level", "causal", "--token-file", g.path("token")), "192.0.2.2")
		g.wantContents(root, run)
		wantText(t, run("log", "signed.example"), "a new working key", "- www.signed.example.\t60\tIN\tA\t192.0.2.1")
		run("rollback", "signed.example", "1")
		wantSigned(t, root, "192.0.2.1")

		// A working key signs, and opens the DNSSEC keys, from a home and from its file.
		newcomer := lab.NewHome(t)
		newcomer.Run("key", "import", g.path("working.key"))
		for address, home := range map[string]*lab.Home{"192.0.2.4": g.home("deputy"), "192.0.2.5": newcomer} {
			home.Run("set", "www.signed.example", "A", address, "--server", root.URL())
			wantSigned(t, root, address)
		}

		v, err := invite.Parse(string(readFile(t, g.path("invite"))))
		if must(t, err); v.Addr != nowhere {
			t.Fatalf("the invite is for %s", v.Addr)
		}
		v.Addr = root.Overlay
		guest := g.proxy("guest", "--join", v.String())
		guest.Launch()
		guest.Await("listening") // which follows the joining
		wantText(t, run("proxy", "list"), "guest")
	})
}

func TestGoldenPins(t *testing.T) {
	eachGolden(t, func(t *testing.T, g *golden) {
		// This home has seen the change that the crashed root has, and this root lacks.
		root, _ := g.start("root")
		wantFailure(t, g.home("witness").Try("get", "www.a.example", "A", "--server", root.URL()), "loko trust unpin")
		wantText(t, g.home("witness").Run("trust", "show"), root.Status().Tree.String())
	})
}

func TestGoldenEdgeAndBackup(t *testing.T) {
	eachGolden(t, func(t *testing.T, g *golden) {
		edge, run := g.start("edge") // and no root
		wantSigned(t, edge, "192.0.2.2")
		wantText(t, run("get", "www.a.example", "A", "--level", "local"), "192.0.2.1")
		edge.Stop()
		g.owner.Run("restore", g.path("tree.bak"), "--data", edge.Data, "--lease=500ms")
		g.wantContents(g.start("edge"))
	})
}

func TestGoldenCrash(t *testing.T) {
	eachGolden(t, func(t *testing.T, g *golden) {
		if g.set >= 2 && bytes.Contains(readFile(t, g.path("crashed", "loko.db")), []byte(goldenLastWords)) {
			t.Fatal("the transaction is not in the journal alone")
		}
		root, run := g.start("crashed")
		for _, name := range []string{"last.a.example", "last.b.example"} {
			wantText(t, run("get", name, "TXT"), goldenLastWords)
		}
		g.wantContents(root, run)
	})
}

func TestGoldenMember(t *testing.T) {
	eachGolden(t, func(t *testing.T, g *golden) {
		member, run := g.startFromRaft("member")
		wantText(t, run("get", "grouped.a.example", "TXT"), "two")
		wantText(t, run("get", "grouped.b.example", "TXT"), "one")
		wantText(t, run("root", "list"), "member", "leader")
		g.wantContents(member, run)
	})
}

func TestGoldenChangesInParts(t *testing.T) {
	t.Parallel()
	g := openGolden(t, 6)
	member, run := g.startFromRaft("crashed-member")
	for _, name := range []string{"last.a.example", "last.b.example"} {
		wantText(t, run("get", name, "TXT"), goldenLastWords)
	}
	if got := run("kv", "get", "notes", "staged", "--raw"); got != goldenStaged {
		t.Errorf("the staged value came back as %d other bytes", len(got))
	}
	g.wantContents(member, run)
}

func TestGoldenFork(t *testing.T) {
	eachGolden(t, func(t *testing.T, g *golden) {
		o := lab.NewHome(t).Try("audit", "--evidence", g.path("fork.json"))
		wantText(t, o.Stdout+o.Stderr, "two histories at version 2", "the evidence holds")
	})
}

func TestGoldenTeam(t *testing.T) {
	t.Parallel()
	g := openGolden(t, 5)
	root := g.proxy("team", "--signer", "--history-age", century)
	root.Home = g.owner
	root.Start()
	alice := func(args ...string) string {
		return lab.NewHome(t).Run(append(args, "--editor-key", g.path("editor.key"), "--server", root.URL())...)
	}
	wantText(t, alice("log", "lab.a.example"), "editor alice", "the first edit")
	alice("revert", "a.example", "3")
	alice("apply", "--plan", g.path("team.plan"))
	must(t, root.Answers("planned.a.example.", dns.TypeA, "192.0.2.8"))
	alice("apply", "--merge", "--source", "git", "--yes", lab.WriteFile(t, "a.example.zone", goldenZone))
	for _, gone := range []string{"lab", "old", "planned"} {
		must(t, root.Answers(gone+".a.example.", dns.TypeA))
	}
}
