package frontend

import (
	"errors"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/zonetest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/dns/listen"
)

// Responses to a query for www.
const (
	fromCopy = "NOERROR aa | www/A | | edns"
	fromRead = "NOERROR aa | www/A www/A | | edns"
	stale    = fromCopy + " 3"
	failed   = "SERVFAIL | | | edns 22"
	notReady = "SERVFAIL | | | edns 14"
)

var errCutOff = errors.New("cut off")

func (f *fixture) publish(policy string, c Copy) {
	c.State = newState(f.t, exampleRecords(f.t, ""), policy)
	f.Bind(zonetest.Origin, signingKey.Keyspace())
	f.Publish(signingKey.Keyspace(), c)
}

func (f *fixture) newerState() *keyspace.State {
	return newState(f.t, exampleRecords(f.t, "www A 192.0.2.99\n"), "")
}

func (f *fixture) nextRead() pendingRead {
	f.t.Helper()
	select {
	case r := <-f.reads:
		return r
	case <-time.After(patience):
		f.t.Fatal("no read began")
		return pendingRead{}
	}
}

// expect asks for www and, if read is set, lets it finish the read that must follow.
func (f *fixture) expect(network string, read func(pendingRead), want string) {
	f.t.Helper()
	conn := dial(f.t, network, f.addr)
	send(f.t, conn, newQuery(www, dns.TypeA))
	if read != nil {
		read(f.nextRead())
	}
	if got := describe(receive(f.t, conn)); got != want {
		f.t.Errorf("got %s, want %s", got, want)
	}
}

func (f *fixture) succeed(r pendingRead) { r.done(f.newerState(), nil) }

func fail(r pendingRead) { r.done(nil, errCutOff) }

func TestLevels(t *testing.T) {
	const s = time.Second
	for _, c := range []struct {
		name, level string
		held        Copy
		lease       time.Duration
		local       bool
	}{
		{"leased", "fresh", Copy{Subscribed: true}, epoch + 1, true},
		{"lease just over", "fresh", Copy{Subscribed: true, AsOf: epoch}, epoch, false},
		{"not subscribed", "fresh", Copy{AsOf: epoch}, epoch + s, false},
		{"never confirmed", "local", Copy{}, 0, true},
		{"leased", "linearizable", Copy{Subscribed: true}, epoch + s, false},
		{"leased", "cluster", Copy{Subscribed: true}, epoch + s, false},
		{"young", "bounded=30s", Copy{AsOf: epoch - 29*s}, 0, true},
		{"old", "bounded=30s", Copy{AsOf: epoch - 31*s}, epoch + s, false},
		{"lease lately over", "bounded=30s", Copy{Subscribed: true}, epoch - 29*s, true},
		{"lease long over", "bounded=30s", Copy{Subscribed: true}, epoch - 31*s, false},
	} {
		t.Run(c.level+" "+c.name, func(t *testing.T) {
			f := newFixture(t)
			f.lease.Store(int64(c.lease))
			f.publish("level="+c.level, c.held)
			for _, network := range []string{"udp", "tcp"} {
				if c.local {
					f.expect(network, nil, fromCopy)
				} else {
					f.expect(network, f.succeed, fromRead)
				}
			}
		})
	}
}

func TestPublishTakesEffectAtOnce(t *testing.T) {
	f := newFixture(t)
	f.publish("", Copy{Subscribed: true})
	f.expect("udp", nil, fromCopy)
	f.Publish(signingKey.Keyspace(), Copy{State: f.newerState(), Subscribed: true})
	f.expect("udp", nil, fromRead)
	f.Publish(signingKey.Keyspace(), Copy{})
	f.expect("udp", f.succeed, fromRead)
	f.expect("udp", fail, notReady)
}

func TestCutOff(t *testing.T) {
	const expiry = 24 * time.Hour
	for _, c := range []struct {
		name, policy string
		held         Copy
		want         string
	}{
		{"stale", "", Copy{AsOf: epoch - expiry + 1}, stale},
		{"expired", "", Copy{AsOf: epoch - expiry}, failed},
		{"rebooted", "", Copy{Confirmed: time.Now().Add(-expiry / 2)}, stale},
		{"rebooted and expired", "", Copy{Confirmed: time.Now().Add(-2 * expiry)}, failed},
		{"fail", "cut-off=fail", Copy{AsOf: epoch}, failed},
	} {
		t.Run(c.name, func(t *testing.T) {
			f := newFixture(t)
			f.lease.Store(0)
			f.publish(c.policy, c.held)
			f.expect("udp", fail, c.want)
			f.expect("udp", nil, c.want) // no second wait
			f.lease.Store(int64(epoch + time.Second))
			f.expect("udp", fail, c.want)
			f.expect("udp", f.succeed, fromRead) // under a lease, one failure stops nothing
		})
	}
}

func TestAChangeOfRoleKeepsWhenACopyWasConfirmed(t *testing.T) {
	const expiry = 24 * time.Hour
	for name, c := range map[string]struct {
		before, after Copy
		want          string
	}{
		"polled":              {Copy{AsOf: epoch - expiry/2}, Copy{}, stale},
		"polled long ago":     {Copy{AsOf: epoch - 3*expiry/2}, Copy{LastLease: time.Now()}, failed},
		"subscribed":          {Copy{Subscribed: true}, Copy{LastLease: time.Now()}, stale},
		"subscribed long ago": {Copy{Subscribed: true}, Copy{LastLease: time.Now().Add(-2 * expiry)}, failed},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.lease.Store(0)
			f.publish("", c.before)
			f.publish("", c.after)
			f.publish("", c.after)
			f.expect("udp", fail, c.want)
		})
	}
}

// A batcher begins a batch at every third query.
type batcher struct {
	listen.Responder
	queries int
}

func (b *batcher) Begin() {}

func (b *batcher) Respond(q *listen.Query, out []byte) []byte {
	if b.queries++; b.queries%3 == 1 {
		b.Responder.Begin()
	}
	return b.Responder.Respond(q, out)
}

func TestOnlyOneBatchSharesARead(t *testing.T) {
	f := newFixture(t)
	f.publish("level=linearizable", Copy{AsOf: epoch})
	conn := dial(t, "udp", f.listen(func() listen.Responder { return &batcher{Responder: f.NewResponder()} }))
	expect := func(replies int, want string) {
		t.Helper()
		for range replies {
			if got := describe(receive(t, conn)); got != want {
				t.Errorf("got %s, want %s", got, want)
			}
		}
	}
	for range 4 {
		send(t, conn, newQuery(www, dns.TypeA))
	}
	first, second := f.nextRead(), f.nextRead()
	if first.n+second.n != 4 {
		t.Errorf("reads for %d and %d queries, want 4 in all", first.n, second.n)
	}
	fail(first)
	expect(3, stale)
	f.succeed(second)
	send(t, conn, newQuery(www, dns.TypeA)) // joins a read that is done
	expect(2, fromRead)
}

func TestDrainReads(t *testing.T) {
	f := newFixture(t)
	for _, c := range []struct {
		policy        string
		queries, want int
	}{{"replicas=all", 2, 0}, {"replicas=demand", 3, 3}, {"replicas=demand", 0, 0}, {"replicas=demand", 1, 1}} {
		f.publish(c.policy, Copy{Subscribed: true})
		for range c.queries {
			f.expect("udp", nil, fromCopy)
		}
		got := make(map[keyspace.ID]int)
		f.DrainReads(func(id keyspace.ID, n int) { got[id] += n })
		if got[signingKey.Keyspace()] != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
