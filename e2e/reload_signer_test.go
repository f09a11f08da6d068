//go:build unix

package e2e

import (
	"fmt"
	"net"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
)

func wantUpdate(t *testing.T, addr, label, want string) {
	t.Helper()
	if got := fmt.Sprint(sendUpdate(addr, label+".example.com. 60 TXT x")); !strings.Contains(got, want) {
		t.Fatalf("an update of %s gives %s, want %s", label, got, want)
	}
}

func wantFirstAuthor(t *testing.T, p *lab.Proxy, zone, want string) {
	t.Helper()
	c := p.Client()
	id, err := c.FindKeyspace(t.Context(), zone, keyspace.Level{})
	must(t, err)
	history, err := c.History(t.Context(), id, loko.HistoryOptions{Last: 100})
	must(t, err)
	first := history.Revisions[len(history.Revisions)-1]
	if credits := author.Of(first.Change).Credits; len(credits) != 1 || credits[0].Name != want {
		t.Errorf("%s was begun by %+v, want %s", zone, credits, want)
	}
}

const accepted, unheard = "<nil>", "connection refused"

func TestReloadStartsMovesAndStopsTheSigner(t *testing.T) {
	t.Parallel()
	first, second := lab.FreeAddr(t), lab.FreeAddr(t)
	d := newConfigDir(t, listsExample)
	_, root := d.serve()
	configure := func(listen, name string) {
		d.save("loko.toml", listsExample, fmt.Sprintf("signer-tsig-key = %q", d.path("updater.key")),
			fmt.Sprintf("signer-listen = %q\nsigner-allow = '%s.example.com'", listen, name))
	}
	configure(first, "a")
	reloadWell(t, root.Process)
	wantUpdate(t, first, "a", accepted)
	wantUpdate(t, first, "b", "REFUSED")

	configure(root.DNS, "b")
	wantText(t, hangUp(t, root.Process), "the signer cannot listen", "reload failed")
	wantUpdate(t, first, "a", accepted)

	configure(second, "b")
	reloadWell(t, root.Process)
	wantUpdate(t, first, "b", unheard)
	wantUpdate(t, second, "a", "REFUSED")
	wantUpdate(t, second, "b", accepted)

	d.save("loko.toml", listsExample)
	wantText(t, reloadWell(t, root.Process), "the signer has stopped")
	wantUpdate(t, second, "b", unheard)
	wantFirstAuthor(t, root, "example.com.", "serve on root")
	root.Stop()
}

func TestSignerReloadDisturbsOnlyWhatChanged(t *testing.T) {
	t.Parallel()
	site, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer site.Close()
	origins, files := writeZones(t, 2)
	primary := lab.NewHome(t).Found("primary", append(files, "--allow-transfer=127.0.0.1")...)
	home, root := foundExample(t)
	d := newConfigDir(t)
	follow := func(i int) string { return fmt.Sprintf("[[follow]]\nzone = %q\nprimary = %q", origins[i], primary.DNS) }
	check := func(label string) string {
		return fmt.Sprintf("[[check]]\nname = '%s.example.com'\nprimary = ['127.0.0.1']\ninterval = '1h'\nprobe = 'tcp://:%d'",
			label, site.Addr().(*net.TCPAddr).Port)
	}
	awaitBoth := func(i int, label string) {
		lab.Eventually(t, func() error { return root.Answers(origins[i], dns.TypeTXT, fmt.Sprintf(`"%d"`, i)) })
		lab.Eventually(t, func() error { return root.Answers(label+".example.com.", dns.TypeA, "127.0.0.1") })
	}
	d.save("signer.toml", follow(0), check("a"))
	signer, addr := startSigner(t, home, root, "--config", d.path("signer.toml"), "--author", "robot")
	awaitBoth(0, "a")
	tcp := &dns.Client{Net: "tcp", Timeout: lab.Patience}
	conn, err := tcp.Dial(addr)
	must(t, err)
	defer conn.Close()

	// A check that began anew would now find its address down, and a follower would transfer its zone again.
	site.Close()
	d.save("signer.toml", follow(0), follow(1), check("a"), check("b"))
	reloadWell(t, signer)
	_, _, err = tcp.ExchangeWithConn(new(dns.Msg).SetQuestion("example.com.", dns.TypeSOA), conn)
	must(t, err)
	awaitBoth(1, "b")

	d.save("signer.toml", follow(0), "[[check]]")
	wantText(t, hangUp(t, signer), "the signer keeps its old settings", "reload failed")
	wantNotify := func(origin string, rcode int) {
		t.Helper()
		reply, _, err := (&dns.Client{Timeout: lab.Patience}).Exchange(new(dns.Msg).SetNotify(origin), addr)
		if err != nil || reply.Rcode != rcode {
			t.Fatalf("NOTIFY for %s: %v\n%v", origin, err, reply)
		}
	}
	wantNotify(origins[1], dns.RcodeSuccess)

	d.save("signer.toml", follow(0), check("a"))
	reloadWell(t, signer)
	wantNotify(origins[1], dns.RcodeNotAuth)
	awaitBoth(1, "b") // their records stay
	signer.Stop()
	if log := signer.Log(); strings.Count(log, "msg=transferred") != 2 || strings.Count(log, "msg=down") != 1 {
		t.Errorf("want a transfer of each zone, and only b down, in\n%s", log)
	}
	wantFirstAuthor(t, root, origins[0], "robot")
}

func TestSignerTakesUpKeysWithNoSignal(t *testing.T) {
	t.Parallel()
	origins, files := writeZones(t, 1)
	owner, root := foundExample(t, files...)
	online := lab.NewHome(t)
	handOver := func(zone, number string) {
		file := filepath.Join(t.TempDir(), "working.key")
		owner.Run("key", "issue", zone, number, file, "--tree", root.Status().Tree.String())
		online.Run("key", "import", file)
	}
	d := newConfigDir(t)
	handOver(origins[0], "1")
	signer, addr := startSigner(t, online, root, "--tsig-key", d.path("updater.key"), "--allow", "**.example.com")
	wantUpdate(t, addr, "a", "bad authentication") // as miekg/dns reads NOTAUTH

	handOver("example.com", "1") // a further zone
	wantUpdate(t, addr, "a", accepted)
	handOver("example.com", "2") // a newer key, which then retires the one in use
	online.Run("key", "rotate", "example.com", "--server", root.URL())
	wantUpdate(t, addr, "b", accepted)

	d.save("updater.key", keyFile("updater", rotatedSecret))
	signer.Await("took up changed TSIG keys")
	wantUpdate(t, addr, "c", "bad authentication")
	signer.Stop()
}
