//go:build unix

package e2e

import (
	"archive/zip"
	"bytes"
	"flag"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/internal/atomicfile"
)

var (
	goldenSet    = flag.Int("golden-set", 0, "have TestMakeGolden add this set to testdata/golden")
	goldenBinary = flag.String("golden-binary", "", "the loko that writes the set (default: this checkout's)")
)

const (
	// nowhere is an address at which nothing can listen. Every stored member has it,
	// so a golden folder dials no port that something else may own.
	nowhere = "127.0.0.1:0"
	century = "876000h"
	// testSeed is the master seed and the reader's key.
	testSeed = "FOR TESTS ONLY. NOT A REAL KEY.."
	// goldenZone's SOA lets a proxy that is cut off answer for 68 years.
	goldenZone = "$TTL 60\n@ SOA ns admin 1 7200 3600 2147483647 60\n@ NS ns\nns A 192.0.2.53\nwww A 192.0.2.1\n"
)

// A recipe runs one tree through its life, and keeps copies on the way.
type recipe struct {
	*golden // the copies
	live    *golden
	root    *lab.Proxy
}

func TestMakeGolden(t *testing.T) {
	if *goldenSet == 0 {
		t.Skip("-golden-set N adds a set")
	}
	r := recipe{golden: newGolden(t, *goldenSet), live: newGolden(t, *goldenSet)}
	r.live.binary, r.live.owner.Binary = *goldenBinary, *goldenBinary
	r.root = r.live.proxy("root")
	r.root.Args = append(r.root.Args, "--advertise", r.root.Overlay)
	r.fill()
	r.keepTree()
	r.keepCrash()
	r.keepFork()
	r.keepMember()
	if r.set >= 6 {
		r.keepCrashedMember()
	}
	if r.set >= 5 {
		r.keepTeam()
	}

	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	must(t, w.AddFS(os.DirFS(r.dir)))
	must(t, w.Close())
	must(t, atomicfile.Create(goldenArchive(r.set), archive.Bytes())) // which replaces no file
}

func (r *recipe) run(args ...string) string {
	r.t.Helper()
	return r.live.owner.Run(append(args, "--server", r.root.URL())...)
}

func (r *recipe) put(space, key, value string) {
	r.t.Helper()
	put := r.live.owner.Command("kv", "put", space, key, "-", "--server", r.root.URL())
	put.Stdin = strings.NewReader(value)
	must(r.t, put.Run())
}

// keep leaves out a proxy's notices. They are signed, and name real ports that it would call.
func (r *recipe) keep(from, as string) {
	r.t.Helper()
	must(r.t, os.CopyFS(r.path(as), os.DirFS(r.live.path(from))))
	must(r.t, os.RemoveAll(r.path(as, "peers.json")))
}

func (r *recipe) write(path, text string) {
	r.t.Helper()
	must(r.t, os.MkdirAll(filepath.Dir(path), 0o700))
	must(r.t, os.WriteFile(path, []byte(text), 0o600))
}

func (r *recipe) zoneFiles(text string) []string {
	return []string{lab.WriteFile(r.t, "a.example.zone", text), lab.WriteFile(r.t, "b.example.zone", text)}
}

func (r *recipe) fill() {
	r.write(r.live.path("owner", "keys", "master.key"), fmt.Sprintf("loko-master-seed-1:%x\n", testSeed))
	r.root.Home = r.live.owner
	r.root.Start()
	r.run("apply", lab.WriteFile(r.t, "signed.example.zone", goldenZone), "--dnssec")
	r.run(append([]string{"apply"}, r.zoneFiles(goldenZone)...)...)
	r.run("set", "www.signed.example", "A", "192.0.2.2")
	r.run("key", "rotate", "signed.example", "--out", r.path("working.key"))
	r.live.home("deputy").Run("key", "import", r.path("working.key"))
	r.run("kv", "put", "notes", "greeting", "hello")
	r.run("kv", "link", "signed.example", "notes", "notes")
	r.put("notes", "large", goldenLarge)
	if r.set < 2 {
		return
	}
	r.run("kv", "put", "notes", "later", "yes", "--after", "a.example@1")
	r.run("kv", "put", "vault", "pin", "1234")
	r.run("policy", "vault", "access=private")
	r.write(r.live.path("reader", "reader", "reader.key"), fmt.Sprintf("loko-reader-key-1:%x\n", testSeed))
	reader := r.live.home("reader")
	credential := r.run("grant", "vault", strings.TrimSpace(reader.Run("reader", "key")), "--expires", century)
	reader.Run("reader", "add", strings.TrimSpace(credential))
	r.keep("reader", "reader")
}

// keepTree keeps a lone root and an edge that were stopped in good order, and all
// that clients hold of them.
func (r *recipe) keepTree() {
	edge := r.live.proxy("edge", "--join", r.live.owner.Invite(r.root))
	edge.Start()
	r.moveRoot(nowhere)
	r.awaitAddress(edge, nowhere)
	r.write(r.path("invite"), r.run("invite", "--expires", century))
	r.run("backup", r.path("tree.bak"))
	response, err := http.Get(r.root.URL() + "/v1/records/www.signed.example/A")
	must(r.t, err)
	response.Body.Close()
	r.write(r.path("token"), response.Header.Get("Loko-Token")+"\n")
	edge.Stop()
	r.root.Stop()
	for _, name := range []string{"root", "edge", "owner", "deputy"} {
		r.keep(name, name)
	}
}

// keepCrash keeps a root that was killed just after it acknowledged a change to two zones.
func (r *recipe) keepCrash() {
	r.root.Start()
	r.run("kv", "put", "notes", "restarted", "yes") // the first commit only begins the journal
	apply := append([]string{"apply"}, r.zoneFiles(goldenZone+"last TXT "+goldenLastWords+"\n")...)
	if r.set >= 2 {
		apply = append(apply, "--atomic")
	}
	r.run(apply...)
	r.root.Kill()
	r.keep("root", "crashed")
}

// keepFork has a second root, from before the crash, go another way. A witness
// pins the first root's.
func (r *recipe) keepFork() {
	r.root.Start()
	r.live.home("witness").Run("get", "www.a.example", "A", "--server", r.root.URL())
	r.keep("witness", "witness")
	for from, to := range map[string]string{"root": "twin", "owner": "twin-owner"} {
		must(r.t, os.CopyFS(r.live.path(to), os.DirFS(r.path(from))))
	}
	twin := r.live.proxy("twin")
	twin.Start()
	r.live.home("twin-owner").Run("set", "www.a.example", "A", "192.0.2.66", "--server", twin.URL())
	r.live.home("auditor").Try("audit", r.root.URL(), twin.URL(), "--out", r.path("fork.json"))
	readFile(r.t, r.path("fork.json"))
	twin.Stop()
}

// keepMember keeps a proxy that joined the root group, and so was sent a snapshot.
// It is the last member left, since others could not be found at new ports.
func (r *recipe) keepMember() {
	r.moveRoot(r.root.Overlay)
	member := r.live.proxy("member", "--join", r.live.owner.Invite(r.root))
	member.Args = append(member.Args, "--advertise", member.Overlay)
	member.Start()
	r.run("root", "add", "member")
	r.run("set", "grouped.a.example", "TXT", "two")
	r.run("root", "remove", "root")
	r.root.Stop()
	parent := r.root.Overlay
	r.root = member
	r.moveRoot(nowhere)
	r.run("proxy", "remove", "root", "--yes")
	r.run("set", "grouped.b.example", "TXT", "one")
	member.Stop()
	// This is the one edit. A leader never updates its note of its last parent.
	replaceIn(r.t, r.live.path("member", "proxy.json"), parent, nowhere)
	r.keep("member", "member")
}

// keepCrashedMember keeps that member with both kinds of staged entry in its log. A clean
// stop would replace them with a snapshot, as the first does here.
func (r *recipe) keepCrashedMember() {
	r.root.Start()
	r.put("notes", "staged", strings.ToUpper(goldenStaged))
	r.root.Stop()
	r.root.Start()
	// Neither change is large enough to be staged, so their entry is.
	zone := goldenZone + "last TXT " + goldenLastWords + "\n"
	for i := range 160 {
		zone += fmt.Sprintf("filler%d TXT %s\n", i, strings.Repeat("x", 200))
	}
	r.run(append([]string{"apply", "--atomic", "--yes"}, r.zoneFiles(zone)...)...)
	r.put("notes", "staged", goldenStaged)
	r.root.Kill()
	r.keep("member", "crashed-member")
}

// keepTeam keeps a tree of its own, whose zone has an editor, a base, verdicts, and more
// history than the store's log holds. With it go the editor's key and a plan.
func (r *recipe) keepTeam() {
	r.live.owner = r.live.home("team-owner")
	r.write(r.live.path("team-owner", "keys", "master.key"), fmt.Sprintf("loko-master-seed-1:%x\n", testSeed))
	r.root = r.live.proxy("team", "--signer")
	r.root.Home = r.live.owner
	r.root.Start()
	r.run("apply", "--merge", "--source", "git", r.zoneFiles(goldenZone + "old A 192.0.2.9\n")[0])
	r.write(r.path("editor.key"), r.run("editor", "add", "alice", "--allow", "**.a.example"))
	r.run("set", "lab.a.example", "A", "192.0.2.7", "-m", "the first edit", "--editor-key", r.path("editor.key"))
	for i := range 20 {
		r.put("a.example", "filler", strings.Repeat(fmt.Sprint(i%10), 250<<10))
	}
	r.run("kv", "delete", "a.example", "filler")
	planned := r.zoneFiles(goldenZone + "old A 192.0.2.9\nplanned A 192.0.2.8\n")[0]
	r.run("plan", "--merge", "--source", "git", "--out", r.path("team.plan"), planned)
	r.root.Stop()
	r.keep("team", "team")
}

// moveRoot restarts the root, and waits until it has announced an address.
func (r *recipe) moveRoot(addr string) {
	r.root.Stop()
	r.root.Args = append(r.root.Args, "--advertise", addr)
	r.root.Start()
	r.awaitAddress(r.root, addr)
}

// awaitAddress waits until a proxy has the root at an address.
func (r *recipe) awaitAddress(at *lab.Proxy, addr string) {
	lab.Eventually(r.t, func() error {
		for _, m := range at.Status().Members {
			if m.Name == r.root.Name && m.Overlay == addr {
				return nil
			}
		}
		return fmt.Errorf("%s does not have %s at %s", at.Name, r.root.Name, addr)
	})
}
