package staging

import (
	"context"
	"crypto/ed25519"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/replica/bulk"
)

// A proxy is an area with a place in a tree, and one keyspace.
type proxy struct {
	*Area
	held     atomic.Pointer[keyspace.State]
	prepared atomic.Int32
	received atomic.Int64 // bytes
	// A deaf proxy drops what it is sent, and a hung one never finishes preparing.
	deaf, hung atomic.Bool

	mu    sync.Mutex
	place Place
}

func signingKey() keyspace.SigningKey {
	private := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	return keyspace.Certify(private, private, 1)
}

func newProxy(t *testing.T) *proxy {
	p := new(proxy)
	p.held.Store(keyspace.Empty(signingKey().Keyspace()))
	p.Area = NewArea(Config{
		Held:  func(keyspace.ID) *keyspace.State { return p.held.Load() },
		Admit: func(*keyspace.Change) error { return nil },
		Prepare: func(_, _ *keyspace.State, _ *keyspace.Change) {
			if p.hung.Load() {
				<-t.Context().Done()
			}
			p.prepared.Add(1)
		},
		Place: func(keyspace.ID, *keyspace.State) Place {
			p.mu.Lock()
			defer p.mu.Unlock()
			return p.place
		},
	})
	return p
}

func newRoot(t *testing.T) *proxy {
	p := newProxy(t)
	p.place.Root = true
	return p
}

func (p *proxy) move(change func(*Place)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change(&p.place)
}

// adopt links a child at 100 kB/s, and returns the parent's end.
func (p *proxy) adopt(t *testing.T, child *proxy) (_ *Peer, cut context.CancelCauseFunc) {
	link, cut := context.WithCancelCause(t.Context())
	up, down := make(chan []byte, 1<<12), make(chan []byte, 1<<12)
	toChild := p.NewPeer(link, Link{IsChild: true, Send: func(f []byte) { down <- f }, Fail: cut})
	toParent := child.NewPeer(link, Link{Send: func(f []byte) { up <- f }, Fail: cut})
	go p.listen(link, up, toChild, cut)
	go child.listen(link, down, toParent, cut)
	p.move(func(place *Place) { place.Children = append(slices.Clone(place.Children), toChild) })
	child.move(func(place *Place) { place.Parent = toParent })
	return toChild, cut
}

func (p *proxy) listen(link context.Context, frames <-chan []byte, from *Peer, fail func(error)) {
	for {
		select {
		case frame := <-frames:
			select {
			case <-time.After(time.Duration(len(frame)) * 10 * time.Microsecond):
			case <-link.Done():
				return
			}
			if p.deaf.Load() {
				continue
			}
			p.received.Add(int64(len(frame)))
			if err := from.Receive(frame); err != nil {
				fail(err)
			}
		case <-link.Done():
			return
		}
	}
}

const testSize = 1_000_000 // ten seconds of a link

func sign(t *testing.T, size int) (*keyspace.Change, *keyspace.State) {
	var edits []keyspace.Edit
	for i := range size / 10_000 {
		edits = append(edits, keyspace.Edit{Key: keyspace.PlainKey(string(rune('A' + i))), Value: make([]byte, 10_000)})
	}
	key := signingKey()
	change, state, err := keyspace.Empty(key.Keyspace()).Sign(key, edits, keyspace.SignOptions{})
	if err != nil {
		t.Fatal(err)
	}
	return change, state
}

func (p *proxy) stage(t *testing.T, c *keyspace.Change) (took time.Duration) {
	began := time.Now()
	p.Stage(t.Context(), c, func(Progress) {})
	return time.Since(began)
}

func TestAChangeReachesEveryProxyOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		root, inner, origin, sibling, member := newRoot(t), newProxy(t), newProxy(t), newProxy(t), newProxy(t)
		toInner, _ := root.adopt(t, inner)
		root.adopt(t, member)
		inner.adopt(t, origin)
		inner.adopt(t, sibling)
		root.place.Log = func(_ context.Context, c *keyspace.Change, _ func(_, _ int64)) error {
			member.Keep(c)
			return nil
		}
		change, want := sign(t, testSize)
		if next, _ := origin.Stage(t.Context(), change, func(Progress) {}); next.History() != want.History() {
			t.Error("the origin does not know the result")
		}
		time.Sleep(keepRecent + time.Second) // so that the message must ask for it to be held
		if err := toInner.SendChange(change); err != nil {
			t.Fatal(err)
		}
		for i, copies := range []int64{1, 1, 0, 1, 0} {
			p := []*proxy{root, inner, origin, sibling, member}[i]
			if got := p.received.Load() / (testSize * 9 / 10); got != copies || p.prepared.Load() != 1 {
				t.Errorf("proxy %d received it %d times, and prepared it %d times", i, got, p.prepared.Load())
			}
		}
		name := newChange(change).name
		if c, next, err := inner.place.Parent.Take(name); err != nil || c.Head().History() != want.History() || next == nil {
			t.Errorf("a message that names the change gets %v, %v, %v", c, next, err)
		}
		if _, _, err := inner.place.Parent.Take(name); !errors.Is(err, errUnasked) {
			t.Errorf("a second one gets %v", err)
		}
	})
}

func TestAMessageNamesAFreshChangeWithoutARoundTrip(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		root, child := newRoot(t), newProxy(t)
		toChild, _ := root.adopt(t, child)
		change, _ := sign(t, 150_000)
		child.stage(t, change)
		staged := time.Now()
		if err := errors.Join(child.place.Parent.SendChange(change), toChild.SendChange(change)); err != nil {
			t.Fatal(err)
		}
		if waited := time.Since(staged); waited > 0 {
			t.Errorf("the messages waited for %v", waited)
		}
		time.Sleep(2 * trustRecent) // a message may be long on its way
		for _, end := range []*Peer{toChild, child.place.Parent} {
			if _, next, err := end.Take(newChange(change).name); err != nil || next == nil {
				t.Errorf("a message that names the change gets %v, %v", next, err)
			}
		}
	})
}

func TestASickChildIsWaitedForOnlySoLong(t *testing.T) {
	for _, fault := range []string{"deaf", "hung"} {
		synctest.Test(t, func(t *testing.T) {
			root, child := newRoot(t), newProxy(t)
			root.adopt(t, child)
			child.deaf.Store(fault == "deaf")
			child.hung.Store(fault == "hung")
			change, _ := sign(t, 100_000)
			if took := root.stage(t, change); took < stallTime || took > stallTime+2*time.Second {
				t.Errorf("a %s child was waited for for %v", fault, took)
			}
		})
	}
}

func TestStagingOutlastsABrokenLink(t *testing.T) {
	for _, direction := range []string{"down", "up"} {
		synctest.Test(t, func(t *testing.T) {
			root, child := newRoot(t), newProxy(t)
			_, cut := root.adopt(t, child)
			go func() {
				time.Sleep(6 * time.Second)
				cut(nil)
				root.move(func(place *Place) { place.Children = []*Peer{nil} })
				child.move(func(place *Place) { place.Parent = nil })
				time.Sleep(time.Second)
				root.adopt(t, child)
				root.move(func(place *Place) { place.Children = place.Children[1:] })
			}()
			change, _ := sign(t, testSize)
			took := map[string]*proxy{"down": root, "up": child}[direction].stage(t, change)
			if took > 13*time.Second || root.prepared.Load() != 1 || child.prepared.Load() != 1 {
				t.Errorf("%s: after %v, prepared %d and %d times", direction, took, root.prepared.Load(), child.prepared.Load())
			}
		})
	}
}

func TestStagingEndsOnceAnotherChangeHasWon(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		root, child := newRoot(t), newProxy(t)
		root.adopt(t, child)
		change, _ := sign(t, testSize)
		_, rival := sign(t, 10_000)
		time.AfterFunc(time.Second, func() { root.held.Store(rival) })
		if took := root.stage(t, change); took > 2*time.Second {
			t.Errorf("it went on for %v", took)
		}
	})
}

func TestAChangeThatHasLostIsFreedSoon(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		root, child := newRoot(t), newProxy(t)
		root.adopt(t, child)
		change, _ := sign(t, 100_000)
		root.stage(t, change)
		isKeptAfter := func(held *keyspace.State) bool {
			for range 4 {
				child.Supersede(held)
				time.Sleep(keepUsed / 2)
			}
			return child.shelf.find(newChange(change).name) != nil
		}
		if !isKeptAfter(child.held.Load()) {
			t.Error("it was freed while it could still be committed")
		}
		if _, rival := sign(t, 10_000); isKeptAfter(rival) {
			t.Error("it is kept although another change has its version")
		}
	})
}

func TestAPeerIsHeldToWhatItOffers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		change, state := sign(t, 100_000)
		other, _ := sign(t, 10_000)
		for _, c := range []struct {
			parcel bulk.Parcel
			want   error
		}{
			{newState(state).parcel(requestHold), nil},
			{bulk.Parcel{Name: newChange(change).name, Request: requestHold, Content: other}, keyspace.ErrForged},
			{newChange(change).parcel(requestUp), errUnasked},
			{newState(state).parcel(0), errUnasked},
		} {
			toChild, _ := newRoot(t).adopt(t, newProxy(t))
			if err := toChild.Send(t.Context(), c.parcel, func(Progress) {}); !errors.Is(err, c.want) {
				t.Errorf("request %d ends with %v, not %v", c.parcel.Request, err, c.want)
			}
		}
	})
}

func TestTheShelfIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s shelf
		put := func(number byte, size int64) *item {
			return s.put(&item{name: bulk.Name{History: keyspace.Hash{number}}, size: size})
		}
		oldest, used, waiting := put(1, maxStagedBytes), put(2, 1), put(3, 1)
		s.used(used)
		time.Sleep(2 * keepUsed)
		if s.find(oldest.name) != nil || s.find(used.name) != nil || s.find(waiting.name) == nil {
			t.Errorf("it holds %d items, and not just the one that waits", len(s.slots))
		}
		if time.Sleep(keepStaged); s.find(waiting.name) != nil {
			t.Error("an item that was never committed stays")
		}
	})
}
