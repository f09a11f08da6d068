package flatten

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/alias"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/internal/testing/zonetest"
)

// serve answers each "NAME TYPE" with an rcode's name, or with records parted by ";". Others are empty.
func serve(t *testing.T, replies map[string]string) Resolver {
	handler := dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		q, reply := query.Question[0], new(dns.Msg).SetReply(query)
		text := replies[q.Name+" "+dns.Type(q.Qtype).String()]
		if rcode, ok := dns.StringToRcode[text]; ok {
			reply.Rcode, text = rcode, ""
		}
		for _, rr := range zonetest.Parse(t, ".", "$TTL 60\n"+strings.ReplaceAll(text, "; ", "\n")+"\n") {
			if rrtype := rr.Header().Rrtype; rrtype == dns.TypeSOA || rrtype == dns.TypeNS {
				reply.Ns = append(reply.Ns, rr)
			} else {
				reply.Answer = append(reply.Answer, rr)
			}
		}
		if w.LocalAddr().Network() == "udp" {
			reply.Truncate(udpSize)
		}
		_ = w.WriteMsg(reply) // the lookup misses it
	})
	for {
		tcp := fuzztest.Must(net.Listen("tcp", "127.0.0.1:0"))
		t.Cleanup(func() { tcp.Close() })
		udp, err := net.ListenPacket("udp", tcp.Addr().String())
		if err != nil {
			continue
		}
		t.Cleanup(func() { udp.Close() })
		go func() { _ = (&dns.Server{Listener: tcp, Handler: handler}).ActivateAndServe() }()
		go func() { _ = (&dns.Server{PacketConn: udp, Handler: handler}).ActivateAndServe() }()
		return Resolver(tcp.Addr().String())
	}
}

func TestResolve(t *testing.T) {
	const soa = "t. 9 SOA a. b. 1 1 1 1 20"
	for name, c := range map[string]struct {
		replies map[string]string
		want    string
	}{
		"both": {
			map[string]string{"t. A": "t. A 192.0.2.2; t. A 192.0.2.1; other. A 192.0.2.9", "t. AAAA": "t. 0 AAAA ::1"},
			"[192.0.2.1 192.0.2.2] 60, [::1] 1, 1s <nil>",
		},
		"one family is empty": {
			map[string]string{"t. A": "t. 9999 A 192.0.2.1", "t. AAAA": soa}, "[192.0.2.1] 300, [] 9, 9s <nil>",
		},
		"a chain, in two replies": {
			map[string]string{"t. A": "U. 7 CNAME v.; t. CNAME u.", "v. A": "v. A 192.0.2.1"},
			"[192.0.2.1] 7, [] 300, 7s <nil>",
		},
		"one family fails": {
			map[string]string{"t. A": "t. A 192.0.2.1", "t. AAAA": "SERVFAIL"},
			"[192.0.2.1] 60, kept, 1m0s the resolver answered SERVFAIL",
		},
		"one fails, and one is empty": {map[string]string{"t. A": soa, "t. AAAA": "REFUSED"}, "kept, kept, 1h0m0s the"},
		"both are empty":              {map[string]string{"t. A": soa}, "kept, kept, 1h0m0s t. has no addresses"},
		"no such name":                {map[string]string{"t. A": "NXDOMAIN"}, "kept, kept, 1h0m0s the resolver answered NX"},
		"a referral":                  {map[string]string{"t. A": ". NS a."}, "kept, kept, 1h0m0s the resolver gave a referral"},
		"back to the owner": {
			map[string]string{"t. A": "t. CNAME owner.; owner. A 192.0.2.1"}, "kept, kept, 1h0m0s it leads round in a loop",
		},
	} {
		task := newTask(serve(t, c.replies))
		found, wait, err := task.resolve(t.Context())
		got := ""
		for _, a := range found {
			if a == nil {
				got += "kept, "
			} else {
				got += fmt.Sprint(a.addresses, a.ttl, ", ")
			}
		}
		if got += fmt.Sprint(wait, err); !strings.HasPrefix(got, c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func newTask(r Resolver) *task {
	return &task{
		record: alias.Record{Name: "owner.", Target: "t."}, resolver: r, families: [2]family{{limit: 300}, {limit: 300}},
	}
}

func TestALongAnswerComesOverTCP(t *testing.T) {
	r := serve(t, map[string]string{"t. A": "$GENERATE 1-200 t. A 192.0.2.$"})
	if a, err := r.lookUp(t.Context(), "owner.", "t.", dns.TypeA); len(a.addresses) != maxAddresses {
		t.Errorf("got %d addresses, %v", len(a.addresses), err)
	}
}

// A world is one published RRset, and a clock.
type world struct {
	stored answer
	writes int
	now    time.Time
}

func (w *world) offer(f *family, address string, ttl uint32) {
	a := f.observe(answer{[]netip.Addr{netip.MustParseAddr(address)}, ttl})
	written := f.wants(a, w.stored, w.now)
	if written {
		w.stored = a
		w.writes++
	}
	f.done(a, written, w.now)
	w.now = w.now.Add(time.Minute)
}

func TestOnlyARealChangeOfTTLIsPublished(t *testing.T) {
	for name, c := range map[string]struct {
		ttls   []uint32
		writes int
		last   uint32
	}{
		"counting down":       {slices.Repeat([]uint32{300, 250, 170, 90, 31, 4}, 20), 1, 300},
		"first seen late":     {[]uint32{3, 300, 298, 300}, 2, 300},
		"short, and counting": {[]uint32{1, 5, 4, 3, 2, 1, 5}, 1, 1},
		"lowered for good":    {append([]uint32{300}, slices.Repeat([]uint32{20}, 20)...), 2, 20},
	} {
		var w world
		f := family{limit: 300}
		for _, ttl := range c.ttls {
			w.offer(&f, "192.0.2.1", ttl)
		}
		if w.writes != c.writes || w.stored.ttl != c.last {
			t.Errorf("%s: %d writes leave TTL %d", name, w.writes, w.stored.ttl)
		}
	}
}

func TestSignersThatDisagreeSettleDown(t *testing.T) {
	const day = 24 * 60
	var w world
	near, far := family{limit: 300}, family{limit: 300}
	for range day / 2 {
		w.offer(&near, "192.0.2.1", 60)
		w.offer(&far, "192.0.2.2", 60)
	}
	if w.writes > 20 {
		t.Errorf("%d writes in a day", w.writes)
	}
	if w.offer(&near, "192.0.2.3", 60); w.stored.addresses[0].String() != "192.0.2.3" {
		t.Error("a new address waits")
	}
	// What a signer that has died wrote does not stay for ever.
	for range day {
		w.offer(&far, "192.0.2.2", 60)
	}
	if w.stored.addresses[0].String() != "192.0.2.2" {
		t.Errorf("the zone is left with %v", w.stored)
	}
}

// FuzzReply checks that a reply gives only addresses that it holds.
func FuzzReply(f *testing.F) {
	seed := new(dns.Msg).SetQuestion("t.", dns.TypeA)
	seed.Answer = zonetest.Parse(f, ".", "t. 1 CNAME u.\nu. 1 A 192.0.2.1\n")
	f.Add(fuzztest.Must(seed.Pack()))
	f.Fuzz(func(t *testing.T, wire []byte) {
		var reply dns.Msg
		if reply.Unpack(wire) != nil {
			return
		}
		w := walk{names: []string{"owner.", "t."}, ttl: unknownTTL}
		a, _, _ := w.take(&reply, dns.TypeA)
		for _, address := range a.addresses {
			if !address.Is4() || !strings.Contains(string(wire), string(address.AsSlice())) {
				t.Fatalf("%v is not in %v", address, &reply)
			}
		}
	})
}

func TestASilentResolverChangesNothing(t *testing.T) {
	silent := fuzztest.Must(net.ListenPacket("udp", "127.0.0.1:0"))
	defer silent.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	found, _, err := newTask(Resolver(silent.LocalAddr().String())).resolve(ctx)
	if found != (answers{}) || err == nil || !strings.Contains(err.Error(), "no answer") {
		t.Errorf("got %v, %v", found, err)
	}
}
