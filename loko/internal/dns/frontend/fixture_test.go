package frontend

import (
	"crypto/ed25519"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/zonetest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/dns/listen"
	"github.com/loko-dns/loko/loko/internal/dns/question"
)

const (
	epoch    = 1000 * time.Hour // the clock when a test starts
	patience = 10 * time.Second
)

// A fixture is a frontend on loopback, and the Source behind it: the test moves
// its clock and lease, and finishes its reads.
type fixture struct {
	*Frontend
	t          testing.TB
	addr       string
	now, lease atomic.Int64
	reads      chan pendingRead
}

type pendingRead struct {
	level    keyspace.Level
	question question.Question
	n        int
	done     func(*keyspace.State, error)
}

func (f *fixture) Now() time.Duration   { return time.Duration(f.now.Load()) }
func (f *fixture) Lease() time.Duration { return time.Duration(f.lease.Load()) }
func (f *fixture) Read(_ keyspace.ID, level keyspace.Level, q question.Question, n int, done func(*keyspace.State, error)) {
	f.reads <- pendingRead{level, q, n, done}
}

func newFixture(t testing.TB) *fixture { return newFixtureWith(t, Protocol{}) }

func newFixtureWith(t testing.TB, p Protocol) *fixture {
	f := &fixture{t: t, reads: make(chan pendingRead, 100)}
	f.Frontend = New(f)
	f.Configure(p)
	f.now.Store(int64(epoch))
	f.lease.Store(int64(epoch + time.Second))
	f.addr = f.listen(f.NewResponder)
	return f
}

func (f *fixture) listen(newResponder func() listen.Responder) string {
	s, err := listen.Bind(listen.Config{Addrs: []string{"127.0.0.1:0"}, Workers: 1})
	if err != nil {
		f.t.Fatal(err)
	}
	s.Serve(newResponder)
	f.t.Cleanup(func() { s.Close() })
	return s.Addrs()[0].String()
}

var (
	ownerKey   = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	signingKey = keyspace.Certify(ownerKey, ownerKey, 1)
)

// newState returns a keyspace that holds records, under a policy of KEY=VALUE words.
func newState(t testing.TB, records []dns.RR, policy string) *keyspace.State {
	t.Helper()
	p := keyspace.DefaultPolicy()
	for word := range strings.FieldsSeq(policy) {
		key, value, _ := strings.Cut(word, "=")
		if err := p.Set(key, value); err != nil {
			t.Fatal(err)
		}
	}
	return sign(t, append(zonetest.Edits(t, records), p.Edit()))
}

func sign(t testing.TB, edits []keyspace.Edit) *keyspace.State {
	t.Helper()
	_, state, err := keyspace.Empty(signingKey.Keyspace()).Sign(signingKey, edits, keyspace.SignOptions{Time: time.Unix(1e9, 0)})
	if err != nil {
		t.Fatal(err)
	}
	return state
}

// serve binds origin to a subscribed copy of records.
func (f *fixture) serve(origin string, records []dns.RR) {
	f.serveState(origin, newState(f.t, records, ""))
}

func (f *fixture) serveState(origin string, state *keyspace.State) {
	var id keyspace.ID
	copy(id[:], origin)
	f.Publish(id, Copy{State: state, Subscribed: true})
	f.Bind(origin, id)
}

func dial(t testing.TB, network, addr string) *dns.Conn {
	t.Helper()
	c, err := net.Dial(network, addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	return &dns.Conn{Conn: c, UDPSize: dns.MaxMsgSize}
}

func newQuery(name string, rrtype uint16) *dns.Msg {
	return new(dns.Msg).SetQuestion(name, rrtype).SetEdns0(4096, false)
}

func send(t testing.TB, c *dns.Conn, m *dns.Msg) {
	t.Helper()
	if err := c.WriteMsg(m); err != nil {
		t.Fatal(err)
	}
}

func receive(t testing.TB, c *dns.Conn) *dns.Msg {
	t.Helper()
	_ = c.SetReadDeadline(time.Now().Add(patience))
	m, err := c.ReadMsg()
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func ask(t testing.TB, c *dns.Conn, m *dns.Msg) *dns.Msg {
	t.Helper()
	send(t, c, m)
	return receive(t, c)
}

func pack(t testing.TB, m *dns.Msg) []byte {
	t.Helper()
	packet, err := m.Pack()
	if err != nil {
		t.Fatal(err)
	}
	return packet
}

// describe is zonetest.Describe with the OPT record and its options; an extended error is its code.
func describe(m *dns.Msg) string {
	s := zonetest.Describe(m)
	if opt := m.IsEdns0(); opt != nil {
		s += " edns"
		for _, o := range opt.Option {
			if ede, ok := o.(*dns.EDNS0_EDE); ok {
				s += fmt.Sprint(" ", ede.InfoCode)
			} else {
				s += fmt.Sprint(" option", o.Option())
			}
		}
	}
	return s
}

// texts returns a section's records in a form that ignores order and case.
func texts(section []dns.RR) (lines []string) {
	for _, rr := range section {
		if rr.Header().Rrtype != dns.TypeOPT {
			lines = append(lines, strings.ToLower(rr.String()))
		}
	}
	slices.Sort(lines)
	return lines
}
