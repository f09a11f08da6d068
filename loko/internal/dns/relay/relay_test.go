package relay

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/format/httpapi"
)

// A root answers after 100 ms. Its signer takes a message for authentic if that begins with 1.
type root struct {
	offers, down atomic.Bool
	asked, bytes atomic.Int64
}

var testKey = httpapi.RelayKeyOf("key.")

func (r *root) call(_ context.Context, path string, request []byte) ([]byte, error) {
	time.Sleep(100 * time.Millisecond)
	if path == httpapi.RelayKeysPath {
		if r.asked.Add(1); !r.offers.Load() {
			return nil, nil
		}
		return httpapi.NewRelayOffer([]string{"key."}).Append(nil), nil
	}
	if r.down.Load() {
		return nil, errors.New("no signer")
	}
	m, err := httpapi.ParseRelayed(request)
	reply := make([]byte, 12)
	if m.Wire[0] != 1 {
		r.bytes.Add(int64(len(m.Wire)))
		reply[3] = dns.RcodeNotAuth
	}
	return httpapi.RelayedReply{Messages: [][]byte{reply}}.Marshal(), err
}

func pass(r *Relay, from netip.Addr, udp bool, wire []byte) error {
	return passAs(dns.OpcodeUpdate, r, from, udp, wire)
}

func passAs(opcode int, r *Relay, from netip.Addr, udp bool, wire []byte) error {
	m := httpapi.Relayed{Key: testKey, From: netip.AddrPortFrom(from, 1), UDP: udp, Wire: wire}
	ticket, err := r.Admit(Message{m, opcode})
	if err == nil {
		_, err = ticket.Run(wire, nil)
	}
	return err
}

// flood sends 1,000 forged messages a second for ten seconds, each from another address.
func flood(r *Relay, opcode, size int) {
	var sending sync.WaitGroup
	defer sending.Wait()
	wire := make([]byte, size)
	for i := range 10_000 {
		sending.Go(func() { _ = passAs(opcode, r, netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)}), true, wire) })
		time.Sleep(time.Millisecond)
	}
}

func TestAFloodTakesLittleOfTheLinkAndNothingFromKnownClients(t *testing.T) {
	for _, size := range []int{100, 1400, 60_000} {
		synctest.Test(t, func(t *testing.T) {
			tree := new(root)
			tree.offers.Store(true)
			r, known := New(t.Context(), tree.call), netip.MustParseAddr("192.0.2.1")
			good := []byte{1}
			if err := pass(r, known, true, good); err != nil {
				t.Fatal(err)
			}
			var running sync.WaitGroup
			running.Go(func() { flood(r, dns.OpcodeUpdate, size) })
			for range 5000 {
				running.Go(func() {
					if err := pass(r, known, true, good); err != nil {
						t.Errorf("a known client gets %v", err)
					}
				})
				time.Sleep(2 * time.Millisecond)
			}
			if err := pass(r, known.Next(), false, good); err != nil {
				t.Errorf("a new client on a connection gets %v", err)
			}
			running.Wait()
			if sent := tree.bytes.Load(); sent == 0 || sent > 500_000 {
				t.Errorf("in ten seconds, forged messages of %d bytes put %d on the link", size, sent)
			}
		})
	}
}

func TestWithNoSignerTheRootIsAskedOnceASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tree := new(root)
		r, client := New(t.Context(), tree.call), netip.MustParseAddr("192.0.2.1")
		flood(r, dns.OpcodeUpdate, 100)
		if asked := tree.asked.Load(); asked > 10 || tree.bytes.Load() > 0 {
			t.Errorf("the root was asked %d times, and sent %d bytes", asked, tree.bytes.Load())
		}
		for _, step := range []struct {
			offers bool
			after  time.Duration
			want   error
		}{{true, missLife, nil}, {false, 2 * hitLife, nil}, {false, memory, ErrUnwanted}} {
			tree.offers.Store(step.offers)
			time.Sleep(step.after)
			if err := pass(r, client, true, []byte{1}); !errors.Is(err, step.want) {
				t.Errorf("%+v: got %v", step, err)
			}
		}
	})
}

func TestAFloodOfNotifiesLeavesUpdatesAndAKnownPrimaryAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tree := new(root)
		tree.offers.Store(true)
		r, primary, good := New(t.Context(), tree.call), netip.MustParseAddr("192.0.2.0"), []byte{1}
		if err := passAs(dns.OpcodeNotify, r, primary, true, good); err != nil {
			t.Fatal(err)
		}
		var running sync.WaitGroup
		defer running.Wait()
		running.Go(func() { flood(r, dns.OpcodeNotify, 100) })
		for client := primary.Next(); client.As4()[3] < 50; client = client.Next() {
			if err := errors.Join(pass(r, client, true, good), passAs(dns.OpcodeNotify, r, primary, true, good)); err != nil {
				t.Fatal(err)
			}
		}
	})
}

func TestAClientIsNotLockedOutAfterAnOutage(t *testing.T) {
	for _, known := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			tree := new(root)
			tree.offers.Store(true)
			r, client, good := New(t.Context(), tree.call), netip.MustParseAddr("192.0.2.1"), []byte{1}
			if known && pass(r, client, true, good) != nil {
				t.Fatal("the first message failed")
			}
			tree.down.Store(true)
			var running sync.WaitGroup
			for range 1000 {
				running.Go(func() { _ = pass(r, client, true, good) })
			}
			running.Wait()
			tree.down.Store(false)
			if !known {
				time.Sleep(1200 * time.Millisecond)
			}
			if err := pass(r, client, true, good); err != nil {
				t.Errorf("known %t: %v", known, err)
			}
		})
	}
}
