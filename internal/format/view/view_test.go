package view

import (
	"crypto/ed25519"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/keyspace"
)

func prefixes(texts ...string) (list []netip.Prefix) {
	for _, text := range texts {
		list = append(list, netip.MustParsePrefix(text))
	}
	return list
}

func directoryOf(t *testing.T, edits ...keyspace.Edit) keyspace.Directory {
	t.Helper()
	private := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	key := keyspace.Certify(private, private, 1)
	_, state, err := keyspace.Empty(key.Keyspace()).Sign(key, edits, keyspace.SignOptions{})
	if err != nil {
		t.Fatal(err)
	}
	return keyspace.Directory{State: state}
}

func TestOnlyQualifiedNamesSplit(t *testing.T) {
	for _, origin := range []string{".", "example.com.", `a\@b.`, `x\.\@lan.`} {
		for _, in := range []Name{Public, "lan"} {
			if gotOrigin, gotView := Split(in.Qualify(origin)); gotOrigin != origin || gotView != in {
				t.Errorf("%s in %q splits into %s and %q", origin, in, gotOrigin, gotView)
			}
		}
	}
	for _, name := range []string{"@directory", "example.com@lan", `a\.@lan`, "example.com.@", "example.com.@lan.", "plain"} {
		if whole, in := Split(name); whole != name || in != Public {
			t.Errorf("%s splits into %s and %q", name, whole, in)
		}
	}
}

func TestAViewIsStoredInOrder(t *testing.T) {
	v, err := New("lan", prefixes("fd00::/8", "::ffff:10.0.0.0/104", "10.0.0.0/8"), []string{"B", "a.", "b."},
		[]string{"us", "eu"})
	if err != nil {
		t.Fatal(err)
	}
	const want = `{"from":["10.0.0.0/8","fd00::/8"],"keys":["a.","b."],"regions":"eu,us"}`
	if e := v.Edit(); string(e.Key) != "vlan" || string(e.Value) != want {
		t.Errorf("it is stored as %s: %s", e.Key, e.Value)
	}
	if read, err := v.Name.Read(directoryOf(t, v.Edit())); err != nil || !reflect.DeepEqual(read, v) {
		t.Errorf("it reads as %v, %v", read, err)
	}
}

func TestBadViewsAreRefused(t *testing.T) {
	lan := View{Name: "lan", From: prefixes("10.0.0.0/8"), Keys: []string{"xfr."}}
	full := make([]View, MaxViews)
	for _, c := range []struct {
		name          Name
		from          []netip.Prefix
		keys, regions []string
		others        []View
		want          string
	}{
		{name: "a/b", from: lan.From, want: "cannot name a view"},
		{name: "x", want: "no clients"},
		{name: "x", from: prefixes("10.0.0.1/8"), want: "did you mean 10.0.0.0/8"},
		{name: "x", from: make([]netip.Prefix, 1), want: "not an address"},
		{name: "x", from: make([]netip.Prefix, MaxNetworks+1), want: "up to"},
		{name: "x", keys: []string{"xfr:c2VjcmV0"}, want: "no secret"},
		{name: "x", keys: []string{""}, want: "key 1 is not"},
		{name: "x", from: lan.From, regions: []string{""}, want: "regions cannot be"},
		{name: "x", from: lan.From, others: []View{lan}, want: "is in view lan"},
		{name: "x", keys: []string{"XFR"}, others: []View{lan}, want: "picks view lan"},
		{name: "x", from: lan.From, others: full, want: "remove one"},
	} {
		v, err := New(c.name, c.from, c.keys, c.regions)
		if err == nil {
			err = v.CheckBeside(c.others)
		}
		if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "c2VjcmV0") {
			t.Errorf("want %q, got %v", c.want, err)
		}
	}
	if err := lan.CheckBeside([]View{lan}); err != nil {
		t.Errorf("a view cannot replace itself: %v", err)
	}
}

func TestTheLongestNetworkWins(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	address := func() netip.Addr {
		a, b := byte(random.IntN(4)<<6), byte(random.IntN(4)<<6)
		if random.IntN(2) == 0 {
			return netip.AddrFrom4([4]byte{a, b})
		}
		return netip.AddrFrom16([16]byte{a, b, 1})
	}
	for range 100 {
		var views []View
		for i := range 6 {
			network, _ := address().Prefix(random.IntN(12))
			views = append(views, View{Name: Name(fmt.Sprint("v", i)), From: []netip.Prefix{network}})
		}
		s := NewSelector(append(views, View{Name: "keyed", Keys: []string{"k."}}))
		for range 20 {
			addr, want, longest := address(), Public, 0
			for _, v := range views {
				if v.From[0].Contains(addr) && v.From[0].Bits() >= longest {
					want, longest = v.Name, v.From[0].Bits()
				}
			}
			for _, form := range []netip.Addr{addr, netip.AddrFrom16(addr.As16()), addr.WithZone("eth0")} {
				if got := s.Select(form, "other."); got != want || s.Select(form, "k.") != "keyed" {
					t.Fatalf("%s gets %q, not %q, of %v", form, got, want, views)
				}
			}
		}
	}
}

func TestTheClosestZoneWinsAndTheViewsOnATie(t *testing.T) {
	const lan Name = "lan"
	var edits []keyspace.Edit
	for _, name := range []string{"example.", "example.@lan", "sub.example.", "corp.sub.example.@lan", "x.example.@lan2"} {
		origin, in := Split(name)
		edits = append(edits, in.Bind(origin, keyspace.ID{1}))
	}
	d := directoryOf(t, edits...)
	for _, c := range []struct {
		in     Name
		name   string
		rrtype uint16
		want   string
	}{
		{lan, "X.example.", dns.TypeA, "example.@lan"},
		{lan, "a.sub.example.", dns.TypeA, "sub.example."},
		{lan, "sub.example.", dns.TypeDS, "example.@lan"},
		{lan, "example.", dns.TypeDS, "example.@lan"},
		{lan, "corp.sub.example.", dns.TypeA, "corp.sub.example.@lan"},
		{lan, ".", dns.TypeDS, ""},
		{Public, "corp.sub.example.", dns.TypeA, "sub.example."},
	} {
		if found, _, err := c.in.FindZone(d, c.name, c.rrtype); err != nil || found.In.Qualify(found.Origin) != c.want {
			t.Errorf("%v: got %v, %v", c, found, err)
		}
	}
	own, _ := lan.Zones(d)
	public, _ := d.Zones()
	all, _ := AllZones(d)
	if len(own) != 2 || len(public) != 2 || len(all) != len(edits) {
		t.Errorf("the view has %v, the public %v, and all %v", own, public, all)
	}
}

func FuzzEntry(f *testing.F) {
	f.Add([]byte("vlan"), []byte(`{"from":["10.0.0.0/8",""],"keys":["a."],"regions":"eu"}`))
	f.Add([]byte("wlan/example."), make([]byte, 32))
	f.Add([]byte("zexample.@lan"), make([]byte, 32))
	f.Fuzz(func(t *testing.T, key, value []byte) {
		if v, ok := Parse(key, value); ok {
			if string(v.Edit().Key) != string(key) || NewSelector([]View{v}).Select(netip.Addr{}, "") != Public {
				t.Errorf("%q reads as %v", key, v)
			}
		}
		if name, id, ok := ParseZone(key, value); ok {
			if origin, in := Split(name); string(in.Bind(origin, id).Key) != string(key) {
				t.Errorf("%q reads as %s", key, name)
			}
		}
	})
}
