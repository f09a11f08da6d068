package signer_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/internal/testing/webtest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

// addLAN puts the test's own queries in a view, and returns the operator's signer in that.
func addLAN(t *testing.T, tree *proxytest.Tree) *signer.Signer {
	t.Helper()
	lan := signer.View{Name: "lan", From: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}}
	if _, err := tree.Root.Signer.PutView(t.Context(), lan); err != nil {
		t.Fatal(err)
	}
	return tree.Root.Signer.InView("lan")
}

func TestEveryDaemonResignsInViewsAndOutside(t *testing.T) {
	t.Parallel()
	const day = 24 * time.Hour
	for _, daemonView := range []string{"", "lan"} {
		r := newDaemonRig(t)
		addLAN(t, r.Tree)
		past := signer.New(r.Keys, r.Root.Client)
		past.SetClock(func() time.Time { return time.Now().Add(-24 * day) })
		zones := map[string]string{"inner.example.": "lan", "outer.example.": ""}
		for origin, in := range zones {
			file := proxytest.ZoneFile(t, origin, dynZone).WithDNSSEC(signer.Ed25519)
			if _, err := past.InView(in).Apply(t.Context(), signer.ApplyOptions{}, file); err != nil {
				t.Fatal(err)
			}
		}
		r.start(signer.DaemonConfig{View: daemonView})
		for origin := range zones {
			proxytest.Eventually(t, func() error {
				signature := r.ask("www."+origin, dns.TypeTXT).Answer[1].(*dns.RRSIG)
				if !signature.ValidityPeriod(time.Now().Add(20 * day)) {
					return fmt.Errorf("a daemon in view %q has not renewed %v", daemonView, signature)
				}
				return nil
			})
		}
	}
}

func TestADaemonFollowsIntoItsView(t *testing.T) {
	t.Parallel()
	p := newScriptedPrimary(t)
	p.offer("7", "", "7; @ NS ns; x TXT a; 7")
	r := newDaemonRig(t)
	lan := addLAN(t, r.Tree)
	config := followConfig(p, false)
	config.View, config.Relay = "lan", true
	r.start(config).await("x.dyn.example. TXT", `"a"`)

	p.offer("8", "8; @ NS ns; x TXT b; 8", "")
	r.addr = fmt.Sprint(r.edge.DNSAddrs()[0])
	proxytest.Eventually(t, func() error {
		if rcode := r.send("tcp", "", new(dns.Msg).SetNotify("dyn.example.")); rcode != "NOERROR" {
			return fmt.Errorf("a relayed NOTIFY gets %s", rcode)
		}
		return nil
	})
	r.await("x.dyn.example. TXT", `"b"`)

	p.offer("8", "", "8; @ NS ns; x TXT c; 8")
	if _, err := lan.Retransfer(t.Context(), "dyn.example"); err != nil {
		t.Fatal(err)
	}
	r.await("x.dyn.example. TXT", `"c"`)
	public, err := r.Root.Client.Lookup(t.Context(), "x.dyn.example", dns.TypeTXT, keyspace.Level{})
	if err != nil || public.NameExists {
		t.Errorf("the public zone has %v, %v", public, err)
	}
}

func TestTheHTTPPortKeepsToItsView(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	lan := addLAN(t, r.Tree)
	_, err := lan.Set(t.Context(), signer.Record{Name: "www.example.com", Type: "A", Data: []string{"10.0.0.80"}})
	r.Check(err)
	key, _, err := lan.Editors().Add(t.Context(), signer.Editor{Name: "inner", Allow: []string{"**.example.com"}})
	r.Check(err)
	inView, err := lan.Start(t.Context(), signer.DaemonConfig{HTTP: "127.0.0.1:0"})
	r.Check(err)
	defer inView.Close()

	const zone = "/api/v1/servers/localhost/zones/example.com."
	outer := r.Editor("outer", "**.example.com")
	for _, path := range []string{zone, zone + "@lan"} {
		if reply := outer.Get(path); strings.Contains(reply.Body, "10.0.0.80") {
			t.Errorf("a public editor reads %s", reply.Body)
		}
	}
	webtest.Client{T: t, URL: r.Daemon.HTTPURL(), Key: key}.Get(zone).Want(http.StatusUnauthorized)
	webtest.Client{T: t, URL: inView.HTTPURL(), Key: outer.Key}.Get(zone).Want(http.StatusUnauthorized)

	inner := webtest.Client{T: t, URL: inView.HTTPURL(), Key: key}
	inner.Get(zone).Want(http.StatusOK, "10.0.0.80")
	before := r.Version()
	inner.Do(http.MethodPatch, zone, `{"rrsets": [{"name": "www.example.com.", "type": "A", "ttl": 60,
		"changetype": "REPLACE", "records": [{"content": "10.0.0.81"}]}]}`).Want(http.StatusNoContent)
	r.WantServed("www.example.com", dns.TypeA, "60 10.0.0.81")
	if r.Version() != before {
		t.Error("an edit in the view changed the public zone")
	}
}

func TestFirstEditsInAViewAtOnceAreAllKept(t *testing.T) {
	t.Parallel()
	r := newDaemonRig(t)
	addLAN(t, r.Tree)
	errs := make([]error, 8)
	var writers sync.WaitGroup
	for i := range errs {
		lan := signer.New(r.Keys, r.Root.NewClient()).InView("lan")
		writers.Go(func() {
			_, errs[i] = lan.Set(t.Context(), signer.Record{Name: fmt.Sprintf("h%d.dyn.example", i), Type: "TXT", Data: []string{"x"}})
		})
	}
	writers.Wait()
	for i, err := range errs {
		if got := r.served(fmt.Sprintf("h%d.dyn.example. TXT", i)); err != nil || got != `"x"` {
			t.Errorf("edit %d gave %v, and left %q", i, err, got)
		}
	}
}

func TestAnotherOwnerHasAZoneInAView(t *testing.T) {
	t.Parallel()
	r := newDaemonRig(t)
	operator := addLAN(t, r.Tree)
	keys, err := signer.EnsureKeys(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	owner := signer.New(keys, r.Root.NewClient()).InView("lan")
	if _, err := owner.PutView(t.Context(), signer.View{Name: "mine", Keys: []string{"k"}}); !errors.Is(err, signer.ErrNotOperator) {
		t.Errorf("an owner's view: %v", err)
	}
	id, err := owner.KeyspaceID(t.Context(), "guest.example")
	if err != nil {
		t.Fatal(err)
	}
	if served, err := operator.Admit(t.Context(), "guest.example", id); served || err != nil {
		t.Fatal(served, err)
	}
	if _, err := owner.Apply(t.Context(), signer.ApplyOptions{}, proxytest.ZoneFile(t, "guest.example", dynZone)); !errors.Is(err, signer.ErrNotOperator) {
		t.Fatal(err)
	}
	if served, err := operator.Admit(t.Context(), "guest.example", id); !served || err != nil {
		t.Fatal(served, err)
	}
	r.await("www.guest.example. TXT", `"hello"`)
	if _, err := r.Root.Client.Read(t.Context(), id, keyspace.Level{}); !errors.Is(err, keyspace.ErrPrivate) {
		t.Errorf("the operator reads the zone: %v", err)
	}

	r.Join(r.Root, func(c *loko.ProxyConfig) { c.Region = "eu" })
	result, err := operator.PutView(t.Context(), signer.View{Name: "lan", Keys: []string{"k"}, Regions: []string{"eu"}})
	if err != nil || !strings.Contains(fmt.Sprint(result.Warnings), "loko policy guest.example. replicas=demand --view lan") {
		t.Errorf("keeping the view to a region gives %v, %v", result.Warnings, err)
	}
	policy, _, err := owner.SetPolicy(t.Context(), "guest.example.", func(p *keyspace.Policy) error { return p.Set("replicas", "demand") })
	if err != nil || policy.Regions != "eu" {
		t.Errorf("the owner's policy is %v, %v", policy, err)
	}

	if _, err := operator.RemoveView(t.Context(), "lan"); err == nil {
		t.Error("a view was removed from under its zone")
	}
	if _, err := operator.RemoveZone(t.Context(), "guest.example"); err != nil {
		t.Fatal(err)
	}
	if _, err := operator.RemoveView(t.Context(), "lan"); err != nil {
		t.Error(err)
	}
}

func TestAMessageAboutAViewStaysOutOfTheDirectory(t *testing.T) {
	t.Parallel()
	const message = "add db at 10.0.0.5"
	r := newDaemonRig(t)
	lan, err := addLAN(t, r.Tree).As("alice", message)
	if err != nil {
		t.Fatal(err)
	}
	set, err := lan.Set(t.Context(), signer.Record{Name: "db.dyn.example", Type: "A", Data: []string{"10.0.0.5"}})
	if err != nil {
		t.Fatal(err)
	}
	tree, err := r.Root.Client.Directory(t.Context(), keyspace.Level{})
	if err != nil {
		t.Fatal(err)
	}
	for id, want := range map[keyspace.ID]bool{set.Keyspace: true, tree.ID(): false} {
		state, err := r.Root.Client.Read(t.Context(), id, keyspace.Level{}, author.Span())
		if err != nil {
			t.Fatal(err)
		}
		credit, _, err := state.Tree().Get(author.Span().From)
		if err != nil || !strings.Contains(string(credit), "alice") || strings.Contains(string(credit), message) != want {
			t.Errorf("in the zone: %v; the credit is %q, %v", want, credit, err)
		}
	}
}

func TestAViewsExportIsNotPublishedByMistake(t *testing.T) {
	t.Parallel()
	r := newDaemonRig(t)
	lan, public := addLAN(t, r.Tree), r.Root.Signer
	if _, err := lan.Set(t.Context(), signer.Record{Name: "db.dyn.example", Type: "A", Data: []string{"10.0.0.5"}}); err != nil {
		t.Fatal(err)
	}
	var export strings.Builder
	if err := r.Root.Client.InView("lan").Export(t.Context(), &export, "dyn.example", keyspace.Level{}); err != nil {
		t.Fatal(err)
	}
	apply := func(s *signer.Signer, file *signer.ZoneFile) error {
		_, err := s.Apply(t.Context(), signer.ApplyOptions{}, file)
		return err
	}
	whole := proxytest.ZoneFile(t, "dyn.example", export.String())
	for _, file := range []*signer.ZoneFile{whole, whole.WithMerge(signer.PreferFile)} {
		_, planErr := public.Plan(t.Context(), file)
		_, saveErr := public.WritePlan(t.Context(), new(strings.Builder), file)
		for _, err := range []error{planErr, saveErr, apply(public, file)} {
			if err == nil || !strings.Contains(err.Error(), "--view lan") {
				t.Errorf("without the view: %v", err)
			}
		}
		if err := apply(lan, file); err != nil {
			t.Error(err)
		}
	}
	meant := strings.Replace(export.String(), "; loko export:", ";", 1)
	if err := apply(public, proxytest.ZoneFile(t, "dyn.example", meant)); err != nil {
		t.Errorf("without the comment: %v", err)
	}
}

func TestARelayedNotifyReachesTheFollowerOfEachView(t *testing.T) {
	t.Parallel()
	r := newDaemonRig(t)
	addLAN(t, r.Tree)
	primaries := map[string]*scriptedPrimary{"": newScriptedPrimary(t), "lan": newScriptedPrimary(t)}
	has := func(want string) error {
		for in := range primaries {
			got, err := r.Root.Client.InView(in).Lookup(t.Context(), "x.dyn.example", dns.TypeTXT, keyspace.Level{})
			if err != nil || !strings.Contains(fmt.Sprint(got.Records), `"`+want+in+`"`) {
				return fmt.Errorf("view %q has %v, %w", in, got, err)
			}
		}
		return nil
	}
	for in, p := range primaries {
		p.offer("7", "", "7; @ NS ns; x TXT a"+in+"; 7")
		config := followConfig(p, false)
		config.View, config.Relay = in, true
		r.start(config)
	}
	proxytest.Eventually(t, func() error { return has("a") })
	for in, p := range primaries {
		p.offer("8", "8; @ NS ns; x TXT b"+in+"; 8", "")
	}
	r.addr = fmt.Sprint(r.edge.DNSAddrs()[0])
	proxytest.Eventually(t, func() error {
		if rcode := r.send("tcp", "", new(dns.Msg).SetNotify("dyn.example.")); rcode != "NOERROR" {
			return fmt.Errorf("a relayed NOTIFY gets %s", rcode)
		}
		return has("b")
	})
}
