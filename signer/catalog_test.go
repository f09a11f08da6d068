package signer_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/internal/testing/zonetest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
	"github.com/loko-dns/loko/signer/internal/catalog"
)

const catalogName = "catalog.invalid."

func sameNames(got []string, want string) error {
	if slices.Sort(got); strings.Join(got, " ") != want {
		return fmt.Errorf("got %q, want %q", got, want)
	}
	return nil
}

func (r *daemonRig) whole(origin string) *keyspace.State {
	zone := fuzztest.Must(r.Root.Client.Zone(r.t.Context(), origin, keyspace.Level{}))
	return fuzztest.Must(r.Root.Client.Read(r.t.Context(), zone.Keyspace, keyspace.Level{}, keyspace.Span{}))
}

func (r *daemonRig) lists(want string) error {
	listing := fuzztest.Must(catalog.Parse(catalogName, r.whole(catalogName).Tree()))
	return sameNames(slices.Collect(maps.Keys(listing)), want)
}

func (r *daemonRig) must(_ signer.Result, err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *daemonRig) setAccess(s *signer.Signer, origin, access string) signer.Result {
	r.t.Helper()
	_, result, err := s.SetPolicy(r.t.Context(), origin, func(p *keyspace.Policy) error { return p.Set("access", access) })
	r.must(result, err)
	return result
}

func TestCatalogListsTheTreesPublicZones(t *testing.T) {
	t.Parallel()
	r := newDaemonRig(t)
	ctx, s := t.Context(), r.Root.Signer
	want := func(zones string) {
		t.Helper()
		if err := r.lists(zones); err != nil {
			t.Fatal(err)
		}
	}
	if _, err := s.CreateCatalog(ctx, "dyn.example"); err == nil || r.served("ns.dyn.example. A") == "" {
		t.Fatalf("over an ordinary zone: %v", err)
	}
	r.Apply("hidden.example", dynZone)
	r.setAccess(s, "hidden.example", "private")
	r.Apply("foreign.invalid", "$TTL 0\n@ SOA invalid. invalid. 1 1 1 1 0\n@ NS invalid.\nversion TXT 2\n")
	r.must(s.CreateCatalog(ctx, "second.invalid"))
	r.must(s.CreateCatalog(ctx, "Catalog.invalid"))
	want("dyn.example.")
	if again, err := s.CreateCatalog(ctx, catalogName); err != nil || again.Changed {
		t.Errorf("again: %+v, %v", again, err)
	}

	r.Apply("new.example", dynZone+"version TXT 2\n")
	want("dyn.example. new.example.")
	r.setAccess(s, "dyn.example", "private")
	r.setAccess(s, "hidden.example", "public")
	r.must(s.RemoveZone(ctx, "new.example"))
	want("hidden.example.")

	// A later zone of a catalog's name is an ordinary one.
	r.must(s.RemoveZone(ctx, "second.invalid"))
	first := r.Apply("second.invalid", dynZone)
	r.Apply("new.example", dynZone)
	want("hidden.example. new.example. second.invalid.")
	if now := r.whole("second.invalid").Version(); now != first.Version {
		t.Errorf("the zone went from version %d to %d", first.Version, now)
	}
}

func TestSignerKeepsACatalogForOtherOwners(t *testing.T) {
	t.Parallel()
	r := newDaemonRig(t)
	ctx, other := t.Context(), signer.New(fuzztest.Must(signer.EnsureKeys(t.TempDir())), r.Root.NewClient())
	r.must(r.Root.Signer.CreateCatalog(ctx, catalogName))
	id := fuzztest.Must(other.KeyspaceID(ctx, "other.example."))
	fuzztest.Must(r.Root.Signer.Admit(ctx, "other.example.", id))
	_, _ = other.Apply(ctx, signer.ApplyOptions{}, proxytest.ZoneFile(t, "other.example", dynZone)) // stored, not served
	fuzztest.Must(r.Root.Signer.Admit(ctx, "other.example.", id))
	if err := r.lists("dyn.example. other.example."); err != nil {
		t.Fatal(err)
	}
	if w := r.setAccess(other, "other.example", "private").Warnings; len(w) != 1 || !strings.Contains(w[0], "no key") {
		t.Errorf("the other owner is warned %q", w)
	}
	r.start(signer.DaemonConfig{})
	proxytest.Eventually(t, func() error { return r.lists("dyn.example.") })
	r.setAccess(other, "other.example", "public")
	proxytest.Eventually(t, func() error { return r.lists("dyn.example. other.example.") })
}

// A manyPrimary serves any zone that it is asked for, with the same serial and records.
type manyPrimary struct {
	t    *testing.T
	addr string

	mu      sync.Mutex
	serial  int
	records map[string]string   // besides those of every zone
	whole   map[string][]dns.RR // in place of those
}

func newManyPrimary(t *testing.T) *manyPrimary {
	listener := fuzztest.Must(net.Listen("tcp", "127.0.0.1:0"))
	p := &manyPrimary{t: t, addr: listener.Addr().String(), records: map[string]string{}}
	go func() { _ = (&dns.Server{Listener: listener, Handler: p}).ActivateAndServe() }() // It ends with the listener.
	t.Cleanup(func() { listener.Close() })
	return p
}

func (p *manyPrimary) ServeDNS(w dns.ResponseWriter, query *dns.Msg) {
	p.mu.Lock()
	defer p.mu.Unlock()
	q, reply := query.Question[0], new(dns.Msg).SetReply(query)
	reply.Authoritative = true
	reply.Answer = zonetest.Parse(p.t, q.Name, fmt.Sprintf(
		"$TTL 60\n@ SOA ns admin %[1]d 3600 1 86400 60\n@ NS ns\n@ TXT %[1]d\n%s\n", p.serial, p.records[q.Name]))
	if whole := p.whole[q.Name]; whole != nil {
		reply.Answer = slices.Clone(whole)
	}
	if q.Qtype != dns.TypeSOA {
		reply.Answer = append(reply.Answer, reply.Answer[0])
	}
	_ = w.WriteMsg(reply) // the follower may have stopped
}

// set gives a zone other records, and advances every serial by a step.
func (p *manyPrimary) set(origin, records string, step int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.records[origin] = records
	p.serial += step
}

// list has the catalog list NAME.example for each word, which is NAME or LABEL=NAME.
func (p *manyPrimary) list(version, members string) {
	text := "version TXT " + version + "\n"
	for member := range strings.FieldsSeq(members) {
		parts := strings.Split(member, "=")
		text += parts[0] + ".zones PTR " + parts[len(parts)-1] + ".example.\n"
	}
	p.set(catalogName, text, 1)
}

func (r *daemonRig) notifyOf(origin string) {
	r.t.Helper()
	proxytest.Eventually(r.t, func() error {
		return sameNames([]string{r.send("udp", "", new(dns.Msg).SetNotify(origin))}, "NOERROR")
	})
}

func (r *daemonRig) awaitZones(want string) {
	r.t.Helper()
	proxytest.Eventually(r.t, func() error {
		directory := fuzztest.Must(r.Root.Client.Directory(r.t.Context(), keyspace.Level{}, keyspace.ZonesSpan()))
		var names []string
		for origin := range fuzztest.Must(directory.Zones()) {
			names = append(names, strings.TrimSuffix(origin, ".example."))
		}
		return sameNames(names, want)
	})
}

func TestFollowCatalog(t *testing.T) {
	t.Parallel()
	p, config := newManyPrimary(t), updates()
	config.FollowCatalogs = []signer.FollowedZone{{Zone: catalogName, Primary: p.addr}}
	p.list("2", "a b c d e dyn")
	r := newDaemonRig(t).start(config)
	ctx, s := t.Context(), r.Root.Signer
	list := func(version, members string) {
		p.list(version, members)
		r.notifyOf(catalogName)
	}
	update := func(origin string) string {
		m := new(dns.Msg).SetUpdate(origin)
		m.Insert([]dns.RR{dynRecord("x." + origin + " TXT x")})
		return r.send("udp", "all", m)
	}
	declined := errors.New("declined")
	awaitWaiting := func(want string) {
		t.Helper()
		proxytest.Eventually(t, func() error {
			var waiting []string
			if removed, _ := s.PruneCatalog(ctx, catalogName, func(z []string) error { waiting = z; return declined }); removed != nil {
				t.Fatalf("removed %v without approval", removed)
			}
			return sameNames(waiting, want)
		})
	}
	r.awaitZones("a b c d dyn e")
	r.must(s.Unfollow(ctx, "e.example"))
	if member, released := update("a.example."), update("e.example."); member != "REFUSED" || released != "NOERROR" {
		t.Errorf("updating a member gives %s, and one that was released %s", member, released)
	}

	// Only what the catalog brought in and still has is removed, also by a signer that has just started.
	r.stop()
	p.list("2", "a b c")
	r.start(config).awaitZones("a b c dyn e")
	r.await("a.example. TXT", `"2"`)

	// A broken catalog changes nothing, and members are followed even if it is all that a signer has seen.
	r.stop()
	p.list("1", "a b f")
	r.start(config).await("c.example. TXT", `"3"`)
	list("2", "a b c e")
	r.notifyOf("c.example.")
	r.await("c.example. TXT", `"4"`)
	r.awaitZones("a b c dyn e")

	// A new label has the zone taken whole, though no NOTIFY came for it.
	list("2", "a new=b c")
	r.await("b.example. TXT", `"5"`)

	list("2", "")
	awaitWaiting("a.example. b.example. c.example.")
	list("2", "a new=b")
	awaitWaiting("c.example.")
	r.awaitZones("a b c dyn e")
	if removed, err := s.PruneCatalog(ctx, "Catalog.invalid", nil); err != nil || len(removed) != 1 {
		t.Errorf("pruned %v, %v", removed, err)
	}
	r.awaitZones("a b dyn e")
	if r.served("ns.dyn.example. A") == "" || r.served("x.e.example. TXT") == "" {
		t.Error("the catalog has overwritten a zone that is not its own")
	}
}

func TestReloadOfCatalogsAndTheResolver(t *testing.T) {
	t.Parallel()
	r, first, second := newDaemonRig(t), newManyPrimary(t), newManyPrimary(t)
	first.list("2", "a")
	second.list("2", "b")
	second.list("2", "a")
	r.must(r.Root.Signer.Set(t.Context(), record("dyn.example ALIAS lb.example.net.")))
	daemon := fuzztest.Must(signer.New(r.Keys, r.Root.NewClient()).Start(t.Context(), signer.DaemonConfig{}))
	defer daemon.Close()
	for i, p := range []*manyPrimary{first, second} {
		address := fmt.Sprint("192.0.2.", 10+i)
		want(t, daemon.Reload(signer.DaemonConfig{
			Listen: "127.0.0.1:0", Resolver: newFakeResolver(t, address).addr,
			FollowCatalogs: []signer.FollowedZone{{Zone: catalogName, Primary: p.addr}},
		}), nil)
		r.await("a.example. TXT", fmt.Sprintf(`"%d"`, i+1))
		r.await("dyn.example. A", address)
	}
	same := []signer.FollowedZone{{Zone: catalogName, Primary: first.addr}}
	wantFailure(t, daemon.Reload(signer.DaemonConfig{Follow: same, FollowCatalogs: same}), "both as a zone and as a catalog")
	wantFailure(t, daemon.Reload(signer.DaemonConfig{Resolver: "localhost"}), "not HOST:PORT")
}

func TestAMemberPassesToAnotherCatalog(t *testing.T) {
	t.Parallel()
	const next, member = "next.invalid.", "version TXT 2\na.zones PTR a.example.\n"
	first, second := newManyPrimary(t), newManyPrimary(t)
	first.set(catalogName, member, 1)
	second.set(next, "version TXT 2\n", 10)
	r := newDaemonRig(t).start(signer.DaemonConfig{FollowCatalogs: []signer.FollowedZone{
		{Zone: catalogName, Primary: first.addr}, {Zone: next, Primary: second.addr},
	}})
	isRoot := func(m httpapi.MemberHealth) bool { return m.Root }
	awaitFaults := func(want string) {
		t.Helper()
		proxytest.Eventually(t, func() error {
			reply, err := http.Get(r.Root.APIURL() + httpapi.HealthPath)
			if err != nil {
				return err
			}
			defer reply.Body.Close()
			var health httpapi.Health
			if err := json.NewDecoder(reply.Body).Decode(&health); err != nil {
				return err
			}
			var faults []string
			for _, f := range health.Members[slices.IndexFunc(health.Members, isRoot)].FailingFollows {
				faults = append(faults, f.Zone+string(f.Fault))
			}
			return sameNames(faults, want)
		})
	}
	r.await("a.example. TXT", `"1"`)
	second.set(next, member, 1)
	r.notifyOf(next)
	awaitFaults(next + "catalog_clash")
	r.await("a.example. TXT", `"1"`)

	first.set(catalogName, member+"coo.a.zones PTR "+next, 1)
	r.notifyOf(catalogName)
	r.await("a.example. TXT", `"11"`)
	awaitFaults("")
}

func TestImportingKeysTakesAMemberFromItsCatalog(t *testing.T) {
	z, _ := newUnsignedZone(t)
	ksk, zsk := newForeignKey(t, 257), newForeignKey(t, 256)
	z.presign(2, ksk, zsk)
	p, r := newManyPrimary(t), newDaemonRig(t)
	var signed strings.Builder
	want(t, z.tree.Root.Client.Export(t.Context(), &signed, signedOrigin, keyspace.Level{}), nil)
	p.mu.Lock()
	p.whole = map[string][]dns.RR{signedOrigin: zonetest.Parse(t, signedOrigin, signed.String())}
	p.mu.Unlock()
	p.set(catalogName, "version TXT 2\na.zones PTR a.example.\nb.zones PTR b.example.\nc.zones PTR "+signedOrigin, 1)
	config := signer.DaemonConfig{FollowCatalogs: []signer.FollowedZone{{Zone: catalogName, Primary: p.addr}}}
	r.start(config).awaitZones("a b dyn " + signedOrigin)
	r.must(r.Root.Signer.ZoneSigning(signedOrigin).Import(t.Context(), ksk.path, zsk.path))
	r.must(r.Root.Signer.Set(t.Context(), record("www."+signedOrigin+" A 192.0.2.7")))
	p.list("2", "a c")
	r.notifyOf(catalogName)
	r.awaitZones("a c dyn " + signedOrigin)
	r.await("www."+signedOrigin+" A", "192.0.2.7")
}
