package transfer

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/internal/dnsdata/tsig"
	"github.com/loko-dns/loko/internal/testing/zonetest"
	"github.com/loko-dns/loko/keyspace"
)

const example = "\x07example\x00"

func newPrimary(allow, notify []string) (*Primary, error) {
	keys, _ := tsig.Load("k:c2VjcmV0")
	rules, err := ParseRules(allow, notify, keys)
	p := NewPrimary()
	p.Configure(rules, slog.New(slog.DiscardHandler))
	return p, err
}

func tree(t *testing.T, serial uint32, text string) keyspace.Tree {
	return zonetest.Tree(t, zonetest.Parse(t, zonetest.Origin, fmt.Sprintf("@ SOA ns admin %d 1 1 1 1\n%s\n", serial, text)))
}

func TestWhoMayTransfer(t *testing.T) {
	for _, c := range []struct {
		rule, client, key string
		want              bool
	}{
		{"192.0.2.1", "192.0.2.1", "", true},
		{"192.0.2.1", "192.0.2.2", "k.", false},
		{"Example=2001:db8::/32", "2001:db8::1", "", true},
		{"other.=192.0.2.0/24", "192.0.2.1", "", false},
		{".=192.0.2.0/24", "192.0.2.1", "", false},
		{"192.0.2.1,tls", "192.0.2.1", "", false},
		{"key:K", "192.0.2.1", "k.", true},
		{"key:k", "192.0.2.1", "", false},
		{"key:k", "192.0.2.1", "j.", false},
		{"192.0.2.1,key:k", "192.0.2.1", "k.", true},
		{"192.0.2.1,key:k", "192.0.2.1", "", false},
		{"192.0.2.1,key:k", "192.0.2.2", "k.", false},
	} {
		client := Client{Addr: netip.MustParseAddr(c.client), Key: c.key}
		if p, err := newPrimary([]string{c.rule}, nil); err != nil || p.rules.Allows(example, client) != c.want {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func TestBadRules(t *testing.T) {
	for _, rule := range []string{"", "example=", "=192.0.2.1", "*=192.0.2.1", "key:", "key:nobody", "key:k:c2VjcmV0", "ns.example",
		"192.0.2.1,192.0.2.2", "192.0.2.1/24", "from:192.0.2.1", "192.0.2.1:0", "192.0.2.1,from:::1", "tls", "example=tls"} {
		_, allowErr := newPrimary([]string{rule}, nil)
		_, notifyErr := newPrimary(nil, []string{rule})
		if allowErr == nil || notifyErr == nil || strings.Contains(allowErr.Error(), "c2VjcmV0") {
			t.Errorf("%q: %v; %v", rule, allowErr, notifyErr)
		}
	}
}

func TestWhichSerialsAreKept(t *testing.T) {
	p, _ := newPrimary([]string{"key:k"}, nil)
	publish := func(serial uint32, text string) { p.Publish(example, tree(t, serial, text)) }
	expect := func(serial uint32, want bool) {
		t.Helper()
		if _, kept := p.histories[example].find(serial); kept != want {
			t.Errorf("serial %d is kept: %t", serial, kept)
		}
	}
	publish(1<<32-1, "a TXT 1")
	publish(1<<32-1, "a TXT 1")
	publish(1, "a TXT 2")
	publish(1, "a TXT 3")
	publish(2, "a TXT 4")
	expect(1<<32-1, true)
	expect(1, false) // it stood for two versions
	for serial := range uint32(maxVersions) {
		publish(3+serial, "")
	}
	expect(2, false)
	expect(3, true)
	publish(1000, "$GENERATE 1-3000 a$ TXT x")
	expect(100, false) // too much has changed
	publish(1001, "")
	publish(7, "")
	expect(1001, false) // the serial went back
}

// differential reports whether an IXFR from a serial to a tree is a difference.
func differential(t *testing.T, p *Primary, from uint32, to keyspace.Tree) bool {
	t.Helper()
	z, _ := Open(example, to)
	var types []uint16
	for r := range p.Since(from, z) {
		types = append(types, r.Type)
	}
	if len(types) < 3 {
		t.Fatalf("from serial %d to %d gives no records", from, z.Serial)
	}
	return types[1] == dns.TypeSOA
}

// bumped returns a version whose last bump was from serial 101.
func bumped(t *testing.T, number uint32) keyspace.Tree {
	next, err := tree(t, number, "a TXT 1").Apply([]keyspace.Edit{serial.Bumped.Edit(101, nil)})
	if err != nil {
		t.Fatal(err)
	}
	return next
}

func TestNoIXFRCrossesABump(t *testing.T) {
	p, _ := newPrimary([]string{"key:k"}, nil)
	p.Publish(example, tree(t, 100, "a TXT 0"))
	p.Publish(example, tree(t, 101, "a TXT 1"))
	if differential(t, p, 101, bumped(t, 500)) {
		t.Error("a transfer that got the bump before Publish did is a difference")
	}
	p.Publish(example, bumped(t, 500))
	p.Publish(example, bumped(t, 501))
	for from, want := range map[uint32]bool{100: false, 101: false, 500: true} {
		if differential(t, p, from, bumped(t, 501)) != want {
			t.Errorf("from %d, want a difference: %t", from, want)
		}
	}

	// A presigned zone keeps its serial, and the proxy may restart before the next.
	p, _ = newPrimary([]string{"key:k"}, nil)
	p.Publish(example, bumped(t, 101))
	p.Publish(example, bumped(t, 200))
	if differential(t, p, 101, bumped(t, 200)) {
		t.Error("an IXFR starts from the serial that the bump could not advance")
	}
}

func TestNoIXFRStartsFromAnAbandonedSerial(t *testing.T) {
	for name, change := range map[string]func(*Primary, keyspace.Tree){
		"replaced":  func(p *Primary, next keyspace.Tree) { p.Replace(example, next) },
		"forgotten": func(p *Primary, next keyspace.Tree) { p.Forget(example); p.Publish(example, next) },
	} {
		for _, first := range []uint32{101, 103, 105} {
			p, _ := newPrimary([]string{"key:k"}, nil)
			for number := uint32(100); number <= 103; number++ {
				p.Publish(example, tree(t, number, "a TXT lost"))
			}
			change(p, tree(t, first, "a TXT kept"))
			for number := first + 1; number <= 106; number++ {
				p.Publish(example, tree(t, number, "a TXT kept"))
			}
			for from := uint32(100); from < 106; from++ {
				want := from > 103 && from >= first
				if differential(t, p, from, tree(t, 106, "a TXT kept")) != want {
					t.Errorf("%s at %d: from %d, want a difference: %t", name, first, from, want)
				}
			}
		}
	}
}

func TestAHiddenChangeIsLogged(t *testing.T) {
	var log strings.Builder
	p, _ := newPrimary([]string{"127.0.0.1"}, nil)
	p.Configure(p.rules, slog.New(slog.NewTextHandler(&log, nil)))
	for _, step := range []struct {
		serial uint32
		text   string
		warns  bool
	}{{5, "a TXT 1", false}, {5, "a TXT 1", false}, {6, "a TXT 2", false}, {6, "a TXT 3", true}, {4, "a TXT 3", true}} {
		log.Reset()
		p.Replace(example, tree(t, step.serial, step.text))
		if strings.Contains(log.String(), "loko zone bump") != step.warns {
			t.Errorf("%+v logged %q", step, log.String())
		}
	}
}

func TestNotifyIsCoalescedAndRetried(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, _ := newPrimary(nil, []string{"example=127.0.0.1", "other=127.0.0.2"})
		var mu sync.Mutex
		var sent []string
		var outcome error
		for to, n := range p.notifiers {
			n.exchange = func(_ context.Context, zone string) (int, error) {
				mu.Lock()
				defer mu.Unlock()
				sent = append(sent, zone+" "+to.addr.String())
				return 0, outcome
			}
		}
		go p.Run(t.Context())
		publish := p.Publish
		expect := func(want int, err error, serials ...uint32) {
			t.Helper()
			mu.Lock()
			sent, outcome = nil, err
			mu.Unlock()
			for _, serial := range serials {
				publish(example, tree(t, serial, ""))
				synctest.Wait()
			}
			time.Sleep(time.Hour)
			mu.Lock()
			defer mu.Unlock()
			if !slices.Equal(sent, slices.Repeat([]string{"example. 127.0.0.1:53"}, want)) {
				t.Errorf("serials %v sent %q", serials, sent)
			}
		}
		expect(1, nil, 1)
		expect(0, nil, 1)
		expect(2, nil, 2, 3, 4, 5)
		expect(notifyAttempts, errors.New("no reply"), 6)
		expect(1, nil, 7)
		publish = p.Replace
		expect(1, nil, 7)
	})
}
