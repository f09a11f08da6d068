package signer_test

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/alias"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/internal/testing/zonetest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/keyring"
)

// A fakeResolver gives every name the same addresses, with TTL 1, or SERVFAIL while it has none.
type fakeResolver struct {
	addr      string
	addresses atomic.Value
	queries   atomic.Int32
}

func newFakeResolver(t *testing.T, addresses string) *fakeResolver {
	conn := fuzztest.Must(net.ListenPacket("udp", "127.0.0.1:0"))
	r := &fakeResolver{addr: conn.LocalAddr().String()}
	r.addresses.Store(addresses)
	go func() { _ = (&dns.Server{PacketConn: conn, Handler: r}).ActivateAndServe() }() // It ends with the socket.
	t.Cleanup(func() { conn.Close() })
	return r
}

func (r *fakeResolver) ServeDNS(w dns.ResponseWriter, query *dns.Msg) {
	q, reply := query.Question[0], new(dns.Msg).SetRcode(query, dns.RcodeServerFailure)
	for address := range strings.FieldsSeq(r.addresses.Load().(string)) {
		reply.Rcode = dns.RcodeSuccess
		if strings.Contains(address, ":") == (q.Qtype == dns.TypeAAAA) {
			reply.Answer = append(reply.Answer, dynRecord(fmt.Sprint(q.Name, " 1 ", dns.Type(q.Qtype), " ", address)))
		}
	}
	r.queries.Add(1)
	_ = w.WriteMsg(reply) // the signer may have stopped
}

// awaitRound returns once one ALIAS has been resolved and dealt with again.
func (r *fakeResolver) awaitRound(t *testing.T) {
	wanted := r.queries.Load() + 4
	proxytest.Eventually(t, func() error { return sameNames([]string{fmt.Sprint(r.queries.Load() >= wanted)}, "true") })
}

func wantFailure(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want %q", err, text)
	}
}

func TestAliasFollowsItsTarget(t *testing.T) {
	t.Parallel()
	resolver := newFakeResolver(t, "192.0.2.10 2001:db8::10")
	config := signer.DaemonConfig{Resolver: resolver.addr}
	r := newDaemonRig(t).start(config)
	ctx, s := t.Context(), r.Root.Signer
	r.must(s.Set(ctx, record("dyn.example ALIAS lb.example.net.")))
	r.await("dyn.example. A", "192.0.2.10")
	r.await("dyn.example. AAAA", "2001:db8::10")
	resolver.addresses.Store("192.0.2.11 192.0.2.12")
	r.await("dyn.example. AAAA", "")
	r.await("dyn.example. A", "192.0.2.11,192.0.2.12")

	version := r.whole("dyn.example").Version()
	r.stop()
	resolver.addresses.Store("")
	r.start(config)
	resolver.awaitRound(t)
	resolver.addresses.Store("192.0.2.12 192.0.2.11")
	resolver.awaitRound(t)
	if now := r.whole("dyn.example").Version(); now != version {
		t.Errorf("a failure, and then the same addresses, made versions %d to %d", version+1, now)
	}

	// A view's zone begins as a copy, addresses and all.
	r.must(s.PutView(ctx, signer.View{Name: "lan", From: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}}))
	r.must(s.InView("lan").Set(ctx, record("x.dyn.example TXT inside")))
	r.await("x.dyn.example. TXT", `"inside"`)
	resolver.addresses.Store("192.0.2.13")
	r.await("dyn.example. A", "192.0.2.13")
}

// An aliasRig is a zone whose www has an ALIAS, and the addresses 192.0.2.10 and 2001:db8::10.
type aliasRig struct {
	mergeRig
	before uint64 // the version before those came
}

const aliasLine = "www ALIAS lb.example.net."

func forSignedAndUnsigned(t *testing.T, test func(aliasRig)) {
	t.Parallel()
	for _, name := range []string{"signed", "unsigned"} {
		t.Run(name, func(t *testing.T) {
			r := aliasRig{mergeRig: newMergeRig(t, aliasLine, "mail A 192.0.2.25")}
			file := r.replacing(aliasLine, "mail A 192.0.2.25", "other TXT x")
			if name == "signed" {
				file = file.WithDNSSEC(signer.Ed25519)
			}
			r.before = r.merge(r.owner, file, "").Version
			config := signer.DaemonConfig{Resolver: newFakeResolver(t, "192.0.2.10 2001:db8::10").addr}
			daemon := (&daemonRig{Tree: r.tree, t: t, edge: r.tree.Root}).start(config)
			daemon.await("www.example.com. AAAA", "2001:db8::10")
			daemon.stop()
			test(r)
		})
	}
}

func (r aliasRig) replacing(lines ...string) *signer.ZoneFile {
	return proxytest.ZoneFile(r.T, "example.com", zoneText(1, lines...))
}

// wantWWW checks the addresses that are served, and that the index has just the ALIAS records that there are.
func (r aliasRig) wantWWW(addresses string) {
	r.Helper()
	rig := &daemonRig{Tree: r.tree, t: r.T, edge: r.tree.Root}
	if got := strings.TrimSpace(rig.served("www.example.com. A") + " " + rig.served("www.example.com. AAAA")); got != addresses {
		r.Fatalf("www has %q, not %q", got, addresses)
	}
	indexed := fuzztest.Must(alias.Indexed(rig.whole("example.com").Tree(), false))
	if n := strings.Count(r.export(), "\tIN\tALIAS\t"); n != len(indexed) {
		r.Fatalf("the zone has %d, and its index %v", n, indexed)
	}
}

const resolved = "192.0.2.10 2001:db8::10"

func TestEditsLeaveTheAddressesOfAnAlias(t *testing.T) {
	forSignedAndUnsigned(t, func(r aliasRig) {
		ctx, exported := r.Context(), r.export()
		if !strings.Contains(exported, "\tA\t192.0.2.10") || !strings.Contains(exported, keptLine) {
			r.Errorf("the export is\n%s", exported)
		}
		for _, file := range []*signer.ZoneFile{proxytest.ZoneFile(r.T, "example.com", exported), r.file("new", exported)} {
			plan := fuzztest.Must(r.owner.Plan(ctx, file))
			if result := r.merge(r.owner, file, ""); plan.Changed || result.Changed || len(result.Warnings) > 0 {
				r.Errorf("applying the export: %+v", result)
			}
		}
		r.wantDiff(r.merge(r.owner, r.replacing(aliasLine, "mail A 192.0.2.25"), ""), `-60 "x"`)
		if result := r.merge(r.owner, r.file("third", zoneText(1, aliasLine, "mail A 192.0.2.25")), ""); result.Warnings != nil {
			r.Errorf("a first merge warns %q", result.Warnings)
		}
		r.wantDiff(fuzztest.Must(r.owner.Rollback(ctx, "example.com", r.before)), `+60 "x"`)
		r.wantDiff(fuzztest.Must(r.owner.Delete(ctx, record("www.example.com A"))), "")
		wantFailure(r.T, errorOf(r.owner.Revert(ctx, "example.com", r.before+1)), "comes from an ALIAS")
		r.set("www.example.com ALIAS elsewhere.example.net.")
		r.wantWWW(resolved)

		deleted := fuzztest.Must(r.owner.Delete(ctx, record("www.example.com ALIAS")))
		if _, removed := deleted.Diff.Count(); removed != 1 {
			r.Errorf("deleting the ALIAS shows %s", summary(deleted.Diff))
		}
		r.wantWWW("")
		fuzztest.Must(r.owner.Rollback(ctx, "example.com", deleted.Version-1))
		r.wantWWW(resolved)
		deleted = fuzztest.Must(r.owner.Delete(ctx, record("www.example.com ")))
		fuzztest.Must(r.owner.Revert(ctx, "example.com", deleted.Version))
		r.wantWWW("")
	})
}

func TestSwitchingBetweenAliasAndAddressesLeavesNoGap(t *testing.T) {
	forSignedAndUnsigned(t, func(r aliasRig) {
		ctx, editor := r.Context(), r.editor("ci", "**.example.com")
		for name, change := range map[string]func(lines ...string) signer.Result{
			"apply": func(lines ...string) signer.Result { return r.merge(r.owner, r.replacing(lines...), "") },
			"plan": func(lines ...string) signer.Result {
				return fuzztest.Must(r.owner.ApplyPlan(ctx, r.savePlan(r.owner, r.replacing(lines...)), false))[0]
			},
			"merge": func(lines ...string) signer.Result {
				return r.merge(editor, r.file("git", zoneText(1, lines...)), "")
			},
		} {
			r.Log(name)
			// The user's address is the same as one that was derived.
			if added := change("www A 192.0.2.10").Diff.Added(); len(added) != 1 {
				r.Errorf("%s adds %v", name, added)
			}
			r.wantWWW("192.0.2.10")
			if result := change(aliasLine); len(result.Diff.Removed()) != 1 || !strings.Contains(fmt.Sprint(result.Warnings), "--resolver") {
				r.Errorf("%s gives %s, and warns %q", name, summary(result.Diff), result.Warnings)
			}
			r.wantWWW("192.0.2.10")
		}
		r.merge(r.owner, r.replacing("www A 192.0.2.1"), "")
		switched := r.merge(r.owner, r.replacing(aliasLine), "")
		fuzztest.Must(r.owner.Revert(ctx, "example.com", switched.Version))
		r.wantWWW("192.0.2.1")

		late := r.file("late", zoneText(1, aliasLine))
		r.merge(r.owner, late, "ALIAS beside A")
		r.merge(r.owner, late.WithMerge(signer.PreferFile), "")
		r.wantWWW("192.0.2.1")
		r.merge(r.owner, r.file("later", zoneText(1, "www A 192.0.2.2")).WithMerge(signer.PreferFile), "")
		r.wantWWW("192.0.2.2")
	})
}

func TestWhatCannotStandWithAnAliasIsRefused(t *testing.T) {
	forSignedAndUnsigned(t, func(r aliasRig) {
		ctx := r.Context()
		for i := range 6 {
			r.set(fmt.Sprintf("hop%d.example.com CNAME hop%d", i, i+1))
		}
		r.set("hop6.example.com CNAME www")
		r.set("first.example.com ALIAS second")
		editor := r.editor("ci", "**.example.com")
		for line, text := range map[string]string{
			"www.example.com A 192.0.2.1":    "ALIAS beside A",
			"www.example.com CNAME a.":       "CNAME beside",
			"www.example.com ALIAS b.":       "only one ALIAS",
			"mail.example.com ALIAS b.":      "ALIAS beside A",
			"x.example.com ALIAS X":          "loop",
			"second.example.com ALIAS first": "loop",
			"second.example.com CNAME first": "loop",
		} {
			wantFailure(r.T, errorOf(r.owner.Add(ctx, record(line))), text)
			wantFailure(r.T, errorOf(editor.Add(ctx, record(line))), text)
		}
		wantFailure(r.T, errorOf(r.owner.Set(ctx, record("www.example.com ALIAS hop0"))), "loop")
		wantFailure(r.T, errorOf(r.owner.Plan(ctx, r.replacing("@ ALIAS www", "www CNAME @"))), "loop")
		steered := signer.Candidate{Name: "www.example.com", Type: "ALIAS", Data: [][]string{{"b."}}, Weight: 1}
		wantFailure(r.T, errorOf(r.owner.Steer(ctx, steered)), "cannot be steered")
		narrow := r.editor("narrow", "**.example.com ALIAS TXT")
		want(r.T, errorOf(narrow.Set(ctx, record("y.example.com ALIAS b."))), edit.ErrNotGranted)
		r.wantWWW(resolved)
	})
}

func TestAliasByDynamicUpdate(t *testing.T) {
	t.Parallel()
	config := updates()
	config.Allow[1].Types = []string{"ALIAS"}
	r := newDaemonRig(t).start(config)
	const toB = `TYPE65401 \# 3 016200`
	for _, step := range []struct{ key, script, rcode, www string }{
		{"acme", "add _acme-challenge " + toB, "REFUSED", "192.0.2.1,192.0.2.2"},
		{"all", "add www " + toB, "REFUSED", "192.0.2.1,192.0.2.2"},
		{"all", "delset www A; add www " + toB, "NOERROR", "192.0.2.1,192.0.2.2"},
		{"all", "add www A 192.0.2.3", "REFUSED", "192.0.2.1,192.0.2.2"},
		{"all", "delname www", "NOERROR", ""},
	} {
		if rcode := r.send("udp", step.key, script(step.script)); rcode != step.rcode || r.served("www.dyn.example. A") != step.www {
			t.Errorf("%+v: got %s, and %s", step, rcode, r.served("www.dyn.example. A"))
		}
	}
}

func TestAliasOfAFollowedZone(t *testing.T) {
	t.Parallel()
	p, resolver := newManyPrimary(t), newFakeResolver(t, "192.0.2.10")
	const records = `@ TYPE65401 \# 3 016200` + "\n" + `own TYPE65401 \# 3 016200` + "\nown A "
	p.set("dyn.example.", records+"192.0.2.1", 1)
	r := newDaemonRig(t).start(signer.DaemonConfig{
		Resolver: resolver.addr, Follow: []signer.FollowedZone{{Zone: "dyn.example", Primary: p.addr}},
	})
	r.await("dyn.example. A", "192.0.2.10")
	resolver.addresses.Store("")
	p.set("dyn.example.", records+"192.0.2.2", 1)
	r.notifyOf("dyn.example.")
	r.await("own.dyn.example. A", "192.0.2.2")
	if got := r.served("dyn.example. A"); got != "192.0.2.10" {
		t.Errorf("after a transfer the apex has %q", got)
	}
	// Addresses that the primary supplied are ours to keep once it is no longer followed.
	r.stop()
	r.must(r.Root.Signer.Unfollow(t.Context(), "dyn.example"))
	resolver.addresses.Store("192.0.2.11")
	r.start(signer.DaemonConfig{Resolver: resolver.addr}).await("own.dyn.example. A", "192.0.2.11")
}

// An earlier release changes an ALIAS as it would any RRset, and leaves the index as it was.
func TestAliasIndexIsRepaired(t *testing.T) {
	t.Parallel()
	r := newDaemonRig(t)
	ctx := t.Context()
	indexed := func() []alias.Record { return fuzztest.Must(alias.Indexed(r.whole("dyn.example").Tree(), false)) }
	for _, repair := range []func(){
		func() { r.Apply("dyn.example", dynZone) },
		func() { r.start(signer.DaemonConfig{Resolver: newFakeResolver(t, "192.0.2.10").addr}) },
	} {
		r.must(r.Root.Signer.Set(ctx, record("dyn.example ALIAS lb.example.net.")))
		target := commit.Target{Authority: fuzztest.Must((*keyring.Ring)(r.Keys).Authority(r.Root.Tree(), "dyn.example."))}
		deletion := keyspace.Edit{Key: indexed()[0].Key(), Delete: true}
		fuzztest.Must(commit.New(r.Root.Client).Commit(ctx, target, commit.SpansOf(deletion), commit.Always(deletion)))
		repair()
		proxytest.Eventually(t, func() error { return sameNames([]string{fmt.Sprint(indexed())}, "[]") })
		if got := r.served("dyn.example. A"); got != "" {
			t.Errorf("the apex has %s", got)
		}
	}
}

const (
	genericLine = `www TYPE65401 \# 16 026c62076578616d706c65036e657400`
	keptLine    = "; LOKO keeps: www.example.com.\t60\tIN\tALIAS\t"
)

func TestAnAliasReadsBackWithItsAddresses(t *testing.T) {
	forSignedAndUnsigned(t, func(r aliasRig) {
		exported := r.export()
		transferred := zoneText(1, genericLine, "www A 192.0.2.99", "mail A 192.0.2.25", "other TXT x")
		result := r.merge(r.owner, proxytest.ZoneFile(r.T, "example.com", transferred), "")
		if result.Changed || !strings.Contains(fmt.Sprint(result.Warnings), "are not used") {
			r.Errorf("applying an earlier transfer: %+v", result)
		}
		r.wantWWW(resolved)

		r.merge(r.owner, r.file("git", strings.Replace(exported, keptLine+"lb", keptLine+"new", 1)), "")
		if !strings.Contains(r.export(), keptLine+"new.example.net.\n") {
			r.Errorf("after a change to the target in an export:\n%s", r.export())
		}
		r.wantWWW(resolved)
		r.merge(r.owner, r.file("git", zoneText(1, "www A 192.0.2.10")), "")
		r.wantWWW("192.0.2.10")

		// A new ALIAS starts with the addresses that it brings, even in the place of a CNAME.
		r.merge(r.owner, r.replacing("www CNAME lb.example.net."), "")
		if w := fuzztest.Must(r.owner.Plan(r.Context(), r.replacing(aliasLine))).Warnings; !strings.Contains(fmt.Sprint(w), "was a CNAME") {
			r.Errorf("a gap is planned, with the warnings %q", w)
		}
		if w := r.merge(r.owner, proxytest.ZoneFile(r.T, "example.com", exported), "").Warnings; strings.Contains(fmt.Sprint(w), "CNAME") {
			r.Errorf("no gap is made, with the warnings %q", w)
		}
		r.wantWWW(resolved)
	})
}

func TestAddressesThatAReleaseStoredBesideTheTypeAreTheUsers(t *testing.T) {
	r := aliasRig{mergeRig: newMergeRig(t, "www A 192.0.2.1")}
	ctx, rig := t.Context(), &daemonRig{Tree: r.tree, t: t, edge: r.tree.Root}
	store := func(lines ...string) {
		target := commit.Target{Authority: fuzztest.Must((*keyring.Ring)(r.tree.Keys).Authority(r.tree.Root.Tree(), "example.com."))}
		entry := fuzztest.Must(rrset.Encode(zonetest.Parse(t, "example.com.", "$TTL 60\n"+strings.Join(lines, "\n")+"\n")))
		put := keyspace.Edit{Key: entry.Key, Value: entry.Value}
		fuzztest.Must(commit.New(r.tree.Root.Client).Commit(ctx, target, commit.SpansOf(put), commit.Always(put)))
	}
	wantOwn := func(addresses string) {
		t.Helper()
		indexed := fuzztest.Must(alias.Indexed(rig.whole("example.com").Tree(), false))
		if got := rig.served("www.example.com. A"); got != addresses || indexed != nil {
			t.Fatalf("www has %q, not %q, and the index %v", got, addresses, indexed)
		}
	}
	for _, stored := range [][]string{{genericLine}, {genericLine, `www TYPE65401 \# 3 016200`}} {
		store(stored...)
		r.merge(r.owner, r.replacing(append(stored, "www A 192.0.2.2")...), "")
		wantOwn("192.0.2.2")
		fuzztest.Must(r.owner.Add(ctx, record("www.example.com A 192.0.2.3")))
		r.set("www.example.com TXT x")
		wantFailure(t, errorOf(r.owner.Add(ctx, record("www.example.com CNAME a."))), "CNAME beside")
		for _, file := range []*signer.ZoneFile{r.file("git", r.export()), proxytest.ZoneFile(t, "example.com", r.export())} {
			if result := r.merge(r.owner, file, ""); result.Changed {
				t.Errorf("its export changes %s", summary(result.Diff))
			}
		}
		wantOwn("192.0.2.2,192.0.2.3")
		fuzztest.Must(r.owner.Delete(ctx, record("www.example.com ALIAS")))
		wantOwn("192.0.2.2,192.0.2.3")
	}
	store(genericLine)
	r.merge(r.owner, r.file("git", zoneText(1, aliasLine)).WithMerge(signer.PreferFile), "")
	r.merge(r.owner, r.replacing(aliasLine), "")
	r.wantWWW("192.0.2.2,192.0.2.3")
}

func TestANewAliasWarnsOnlyWhileNobodyResolves(t *testing.T) {
	t.Parallel()
	r := newDaemonRig(t)
	file := proxytest.ZoneFile(t, "dyn.example", dynZone+"@ ALIAS lb.example.net.\n")
	warns := func(want string) func() error {
		return func() error {
			plan := fuzztest.Must(r.Root.Signer.Plan(t.Context(), file))
			return sameNames([]string{fmt.Sprint(strings.Contains(fmt.Sprint(plan.Warnings), "--resolver"))}, want)
		}
	}
	daemon := fuzztest.Must(signer.New(r.Keys, r.Root.NewClient()).Start(t.Context(),
		signer.DaemonConfig{Resolver: newFakeResolver(t, "192.0.2.10").addr}))
	defer daemon.Close()
	proxytest.Eventually(t, warns("false"))
	if w := fuzztest.Must(r.Root.Signer.Set(t.Context(), record("x.dyn.example ALIAS b."))).Warnings; w != nil {
		t.Errorf("the warnings are %q", w)
	}
	want(t, daemon.Reload(signer.DaemonConfig{}), nil)
	proxytest.Eventually(t, warns("true"))
}

func TestAliasMovesWithItsZone(t *testing.T) {
	t.Parallel()
	resolver := newFakeResolver(t, "192.0.2.10")
	config := signer.DaemonConfig{Resolver: resolver.addr}
	r := newDaemonRig(t).start(config)
	r.must(r.Root.Signer.Set(t.Context(), record("dyn.example ALIAS lb.example.net.")))
	r.await("dyn.example. A", "192.0.2.10")
	keys := fuzztest.Must(signer.EnsureKeys(t.TempDir()))
	r.must(r.Root.Signer.ZoneMove("dyn.example").To(t.Context(), keys, false))
	resolver.addresses.Store("192.0.2.11")
	if got := r.served("dyn.example. A"); got != "192.0.2.10" {
		t.Errorf("after the move the apex has %q", got)
	}
	defer fuzztest.Must(signer.New(keys, r.Root.NewClient()).Start(t.Context(), config)).Close()
	r.await("dyn.example. A", "192.0.2.11")
}
