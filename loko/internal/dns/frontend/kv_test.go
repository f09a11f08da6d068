package frontend

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/dns/kvzone"
	"github.com/loko-dns/loko/loko/internal/dns/listen"
)

// The keyspaces of a kvFixture. The first links to the second at "next", and that to the third.
var first, second, third, inView, unlisted = keyspace.ID{1}, keyspace.ID{2}, keyspace.ID{3}, keyspace.ID{4}, keyspace.ID{5}

type kvFixture struct {
	*fixture
	conn *dns.Conn
}

func newKVFixture(t testing.TB) kvFixture {
	f := &fixture{t: t, reads: make(chan pendingRead, 100)}
	f.Frontend = New(f)
	zone, err := kvzone.New("kv.test", nil)
	if err != nil {
		t.Fatal(err)
	}
	var admissions []keyspace.Edit
	for id, name := range map[keyspace.ID]string{first: "a", second: "b", third: "c", inView: view.Name("lan").Qualify("x.")} {
		admissions = append(admissions, keyspace.Admit(id, keyspace.Admission{Kind: keyspace.KindData, Name: name}))
	}
	directory := keyspace.Directory{State: sign(t, admissions)}
	f.ServeKV(zone, func() keyspace.Directory { return directory })
	f.now.Store(int64(epoch))
	f.lease.Store(int64(epoch + time.Second))
	f.addr = f.listen(f.NewResponder)
	for _, id := range []keyspace.ID{first, second, third, unlisted} {
		f.Publish(id, Copy{State: plainState(t, id, "held", ""), Subscribed: true})
	}
	return kvFixture{f, dial(t, "udp", f.addr)}
}

// plainState returns a keyspace with a value at "Key", and a link to the one after it.
func plainState(t testing.TB, id keyspace.ID, value, policy string) *keyspace.State {
	id[0]++
	_, state, err := newState(t, nil, policy).Sign(signingKey, []keyspace.Edit{
		keyspace.Plain{Data: []byte(value)}.Edit("Key"), keyspace.Plain{Link: &keyspace.Link{Keyspace: id}}.Edit("next"),
	}, keyspace.SignOptions{Time: time.Unix(1e9, 0)})
	if err != nil {
		t.Fatal(err)
	}
	return state
}

func kvQuestion(labels string, id keyspace.ID) *dns.Msg {
	return newQuery(labels+id.String()+".kv.test.", dns.TypeTXT)
}

// want takes the next reply, as its code, any value and any extended errors. No read may be left over.
func (f kvFixture) want(want string) {
	f.t.Helper()
	m := receive(f.t, f.conn)
	got := dns.RcodeToString[m.Rcode]
	for _, rr := range m.Answer {
		got += " " + dns.Field(rr, 1)
	}
	_, reasons, _ := strings.Cut(describe(m), " edns")
	if got += reasons; got != want || len(f.reads) > 0 {
		f.t.Errorf("%v: got %q with %d reads left, want %q", m.Question, got, len(f.reads), want)
	}
}

func (f kvFixture) finishRead(level string, state *keyspace.State, err error) {
	f.t.Helper()
	select {
	case read := <-f.reads:
		if read.level.String() != level {
			f.t.Errorf("read at %s, want %s", read.level, level)
		}
		read.done(state, err)
	case <-time.After(patience):
		f.t.Fatal("nothing was read")
	}
}

func TestKVReadsEachKeyspaceAtItsOwnLevel(t *testing.T) {
	f := newKVFixture(t)
	send(t, f.conn, kvQuestion("key.next.next.", first))
	f.want("NOERROR held")

	f.Publish(first, Copy{State: plainState(t, first, "held", "level=cluster"), Subscribed: true})
	f.Publish(third, Copy{State: plainState(t, third, "held", "")}) // not subscribed
	send(t, f.conn, kvQuestion("key.next.next.", first))
	if m := ask(t, f.conn, kvQuestion("key.", second)); len(m.Answer) != 1 || len(f.reads) != 1 {
		t.Errorf("beside a parked query, and with %d reads: %v", len(f.reads), m)
	}
	f.finishRead("cluster", plainState(t, first, "read", ""), nil)
	f.finishRead("fresh", plainState(t, third, "read", ""), nil)
	f.want("NOERROR read")

	f.Publish(second, Copy{State: plainState(t, second, "held", "level:key/TXT=linearizable"), Subscribed: true})
	f.Publish(third, Copy{})
	for _, id := range []keyspace.ID{second, third} {
		send(t, f.conn, kvQuestion("key.", id))
		f.finishRead("linearizable", plainState(t, id, "read", ""), nil)
		f.want("NOERROR read")
	}
}

func TestKVAppliesEachKeyspacesCutOff(t *testing.T) {
	copyOf := func(policy string, age time.Duration) Copy {
		return Copy{State: plainState(t, second, "held", policy), Confirmed: time.Now().Add(-age)}
	}
	for _, c := range []struct {
		held        Copy
		level, want string
	}{
		{copyOf("", time.Hour), "fresh", "NOERROR held 3"},
		{copyOf("", kvzone.Expiry), "fresh", "SERVFAIL 22"},
		{copyOf("cut-off=fail", 0), "fresh", "SERVFAIL 22"},
		{copyOf("access=private", 0), "linearizable", "REFUSED 18"},
		{Copy{}, "linearizable", "SERVFAIL 14"},
	} {
		f := newKVFixture(t)
		f.Publish(second, c.held)
		send(t, f.conn, kvQuestion("key.next.next.", first))
		f.finishRead(c.level, nil, errors.New("cut off"))
		f.want(c.want)
	}
}

func TestKVRefusesAndDeniesWithoutReading(t *testing.T) {
	f := newKVFixture(t)
	for _, id := range []keyspace.ID{unlisted, {9}} {
		send(t, f.conn, kvQuestion("key.", id))
		f.want("NXDOMAIN")
	}
	send(t, f.conn, kvQuestion("key.next.", third))
	f.want("REFUSED 18") // a view's zone

	private := plainState(t, second, "secret", "access=private")
	f.Publish(second, Copy{State: private, Subscribed: true})
	for _, m := range []*dns.Msg{kvQuestion("", second), kvQuestion("none.", second), kvQuestion("key.next.", first)} {
		send(t, f.conn, m)
		f.want("REFUSED 18")
	}
	f.Publish(second, Copy{})
	send(t, f.conn, kvQuestion("key.next.", first))
	f.finishRead("linearizable", private, nil)
	f.want("REFUSED 18")

	f.now.Store(f.lease.Load())
	send(t, f.conn, kvQuestion("key.", unlisted))
	f.want("SERVFAIL 22")
}

func TestKVBesideOrdinaryZones(t *testing.T) {
	f := newKVFixture(t)
	serve := func(origin string) {
		soa, err := dns.NewRR(origin + " 60 SOA ordinary. admin. 1 1 1 1 1")
		if err != nil {
			t.Fatal(err)
		}
		f.serve(origin, []dns.RR{soa})
	}
	wantZone := func(name string, rrtype uint16, rcode int, want string) {
		t.Helper()
		m := ask(t, f.conn, newQuery(name, rrtype))
		soa := append(m.Answer, m.Ns...)[0].(*dns.SOA)
		if got := soa.Hdr.Name + " " + soa.Ns; got != want || m.Rcode != rcode {
			t.Errorf("%s: %s from %s, want %s", name, dns.RcodeToString[m.Rcode], got, want)
		}
	}
	wantZone("kv.test.", dns.TypeDS, dns.RcodeSuccess, "kv.test. kv.test.")
	serve("test.")
	serve("sub.kv.test.")
	wantZone("kv.test.", dns.TypeNS, dns.RcodeSuccess, "kv.test. kv.test.")
	wantZone("kv.test.", dns.TypeDS, dns.RcodeNameError, "test. ordinary.") // which does not delegate it
	wantZone("akv.test.", dns.TypeA, dns.RcodeNameError, "test. ordinary.")
	wantZone("sub.kv.test.", dns.TypeSOA, dns.RcodeSuccess, "sub.kv.test. ordinary.")
	wantZone("sub.kv.test.", dns.TypeDS, dns.RcodeSuccess, "sub.kv.test. ordinary.")
	serve("kv.test.")
	wantZone("kv.test.", dns.TypeSOA, dns.RcodeSuccess, "kv.test. ordinary.")
	wantZone("www.kv.test.", dns.TypeA, dns.RcodeNameError, "kv.test. ordinary.")
	send(t, f.conn, kvQuestion("key.", first))
	f.want("NOERROR held")
}

func TestKVIsOffUntilAskedFor(t *testing.T) {
	f := newFixture(t)
	f.Publish(first, Copy{State: plainState(t, first, "held", ""), Subscribed: true})
	if m := ask(t, dial(t, "udp", f.addr), kvQuestion("key.", first)); m.Rcode != dns.RcodeRefused {
		t.Error(m)
	}
}

func TestKVAnswersFromACopyWithoutAllocatingAndCountsDemand(t *testing.T) {
	f := newKVFixture(t)
	f.Publish(first, Copy{State: plainState(t, first, "held", "replicas=demand"), Subscribed: true})
	r, out := f.NewResponder(), make([]byte, 0, 4096)
	for _, labels := range []string{"key.", "none.", ""} {
		q := &listen.Query{Packet: pack(t, kvQuestion(labels, first))}
		if n := testing.AllocsPerRun(9, func() { r.Begin(); r.Respond(q, out) }); n != 0 {
			t.Errorf("%v allocations for %q", n, labels)
		}
	}
	reads := map[keyspace.ID]int{}
	f.DrainReads(func(id keyspace.ID, n int) { reads[id] = n })
	if len(reads) != 1 || reads[first] != 30 {
		t.Errorf("counted %v", reads)
	}
}

func BenchmarkKV(b *testing.B) {
	for name, labels := range map[string]string{"entry": "key.", "absent": "none.", "chain": "key.next.next."} {
		b.Run(name, func(b *testing.B) {
			r, out := newKVFixture(b).NewResponder(), make([]byte, 0, 4096)
			q := &listen.Query{Packet: pack(b, kvQuestion(labels, first))}
			r.Begin()
			b.ReportAllocs()
			for b.Loop() {
				r.Respond(q, out)
			}
		})
	}
}
