package bulk

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// A path is one direction of a link, with a buffer of any length before its bottleneck.
type path struct {
	rate  int // bytes a second
	delay time.Duration

	mu           sync.Mutex
	busyUntil    time.Time
	longestQueue time.Duration
	bytes        int
	frames       chan timedFrame
}

type timedFrame struct {
	frame   []byte
	arrives time.Time
}

func (p *path) send(frame []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	queue := max(time.Until(p.busyUntil), 0)
	p.longestQueue = max(p.longestQueue, queue)
	p.bytes += len(frame)
	p.busyUntil = time.Now().Add(queue + time.Duration(len(frame))*time.Second/time.Duration(p.rate))
	p.frames <- timedFrame{frame, p.busyUntil.Add(p.delay)}
}

func (p *path) carry(link context.Context, to *Lane, fail func(error)) {
	for {
		select {
		case f := <-p.frames:
			select {
			case <-time.After(time.Until(f.arrives)):
			case <-link.Done():
				return
			}
			if err := to.Receive(f.frame); err != nil {
				fail(err)
			}
		case <-link.Done():
			return
		}
	}
}

// A depot keeps what it is sent.
type depot struct {
	partials Partials
	contents sync.Map // by Name
	handler  Handler
}

var errBadContent = errors.New("bad content")

func (d *depot) Find(name Name) Handler {
	if _, ok := d.contents.Load(name); !ok {
		return nil
	}
	if d.handler == nil {
		return func(context.Context, Request, func(Progress)) error { return nil }
	}
	return d.handler
}

func (d *depot) Read(name Name, r io.Reader) (Handler, error) {
	content, _ := io.ReadAll(r)
	if string(content) == "bad" {
		return nil, errBadContent
	}
	d.contents.Store(name, content)
	return d.Find(name), nil
}

type testLink struct {
	*Lane
	forward *path
	cut     context.CancelCauseFunc
}

func (d *depot) connect(t *testing.T, rate int, delay time.Duration) testLink {
	link, cut := context.WithCancelCause(t.Context())
	forward := &path{rate: rate, delay: delay, frames: make(chan timedFrame, 1<<16)}
	back := &path{rate: rate, delay: delay, frames: make(chan timedFrame, 1<<16)}
	near := NewLane(link, Config{Send: forward.send, Fail: cut, Partials: new(Partials)})
	far := NewLane(link, Config{Send: back.send, Fail: cut, Receiver: d, Partials: &d.partials})
	go forward.carry(link, far, cut)
	go back.carry(link, near, cut)
	return testLink{near, forward, cut}
}

type content []byte

func (c content) WriteTo(w io.Writer) (int64, error) { return bytes.NewReader(c).WriteTo(w) }

func randomParcel(number byte, size int) Parcel {
	data := make(content, size)
	_, _ = rand.NewChaCha8([32]byte{number}).Read(data)
	return Parcel{Name: Name{History: [32]byte{number}}, Content: data, Size: int64(size)}
}

func (l testLink) deliver(t *testing.T, d *depot, p Parcel) (took time.Duration) {
	t.Helper()
	began := time.Now()
	if err := l.Send(t.Context(), p, func(Progress) {}); err != nil {
		t.Error(err)
	} else if got, _ := d.contents.Load(p.Name); !bytes.Equal(got.([]byte), p.Content.(content)) {
		t.Error("other bytes arrived")
	}
	return time.Since(began)
}

const slowRate = 75_000 // 600 kbit/s

func TestATransferFillsThePathButNotItsQueue(t *testing.T) {
	for _, c := range []struct {
		rate, size int
		delay      time.Duration
	}{
		{slowRate, 2 << 20, time.Millisecond}, {slowRate, 2 << 20, 150 * time.Millisecond},
		{16_000, 1 << 20, 20 * time.Millisecond}, {5 << 20, 24 << 20, 40 * time.Millisecond},
	} {
		synctest.Test(t, func(t *testing.T) {
			d := new(depot)
			l := d.connect(t, c.rate, c.delay)
			took := l.deliver(t, d, randomParcel(1, c.size))
			if least := time.Duration(c.size) * time.Second / time.Duration(c.rate); took > least*5/4 {
				t.Errorf("%+v: it took %v, where the path allows %v", c, took, least)
			}
			// The first window alone takes a second of the slowest path.
			if limit := max(700*time.Millisecond, 1500*time.Millisecond*initialWindow/time.Duration(c.rate)); l.forward.longestQueue > limit {
				t.Errorf("%+v: a message would have waited %v", c, l.forward.longestQueue)
			}
		})
	}
}

func TestTheWindowDoublesOnAFastPath(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const delay = 80 * time.Millisecond
		d := new(depot)
		took := d.connect(t, 100_000_000, delay).deliver(t, d, randomParcel(1, 200<<10))
		if roundTrips := took / (2 * delay); roundTrips > 5 { // the offer, and 16, 32, 64 and 128 KiB
			t.Errorf("it took %d round trips", roundTrips)
		}
	})
}

func TestAPathThatHasBecomeSlowIsMeasuredAnew(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := new(depot)
		l := d.connect(t, 100<<20, 10*time.Millisecond)
		l.deliver(t, d, randomParcel(1, 8<<20))
		time.Sleep(2 * idleReset)
		l.forward.rate = slowRate
		l.deliver(t, d, randomParcel(2, 1<<20))
		if l.forward.longestQueue > 700*time.Millisecond {
			t.Errorf("a message would have waited %v", l.forward.longestQueue)
		}
	})
}

func TestAShortTransferDoesNotWaitForALongOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := new(depot)
		l := d.connect(t, slowRate, time.Millisecond)
		var long sync.WaitGroup
		long.Go(func() { l.deliver(t, d, randomParcel(1, 2<<20)) })
		time.Sleep(time.Second)
		if took := l.deliver(t, d, randomParcel(2, slowRate)); took > 3*time.Second {
			t.Errorf("a second's worth took %v", took)
		}
		long.Wait()
	})
}

func TestATransferResumesAndIsSentOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, p := new(depot), randomParcel(1, 1<<20)
		errCut := errors.New("cut")
		sent := 0
		for range 2 {
			l := d.connect(t, slowRate, time.Millisecond)
			time.AfterFunc(4*time.Second, func() { l.cut(errCut) })
			if err := l.Send(t.Context(), p, func(Progress) {}); !errors.Is(err, errCut) {
				t.Fatalf("a transfer over a broken link ended with %v", err)
			}
			sent += l.forward.bytes
		}
		l := d.connect(t, slowRate, time.Millisecond)
		brief, cancel := context.WithTimeout(t.Context(), 2*time.Second)
		defer cancel()
		if err := l.Send(brief, p, func(Progress) {}); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("a transfer that was given up ended with %v", err)
		}
		var twice sync.WaitGroup
		twice.Go(func() { l.deliver(t, d, p) })
		l.deliver(t, d, p)
		twice.Wait()
		if sent += l.forward.bytes; int64(sent) > p.Size*11/10 {
			t.Errorf("%d bytes were sent for %d", sent, p.Size)
		}
	})
}

func TestWhatABrokenTransferLeavesExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := new(depot)
		l := d.connect(t, slowRate, time.Millisecond)
		time.AfterFunc(time.Second, func() { l.cut(nil) })
		_ = l.Send(t.Context(), randomParcel(1, 1<<20), func(Progress) {})
		for _, want := range []int{1, 0} {
			time.Sleep(keepPartial * 2 / 3)
			d.partials.mu.Lock()
			if len(d.partials.all) != want {
				t.Errorf("%d are kept, not %d", len(d.partials.all), want)
			}
			d.partials.mu.Unlock()
		}
	})
}

// A link's reader may still be passing on what it has buffered.
func TestWhatArrivesAfterTheLinkHasEndedExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := new(depot)
		link, cut := context.WithCancel(t.Context())
		lane := NewLane(link, Config{Send: func([]byte) {}, Receiver: d, Partials: &d.partials})
		cut()
		synctest.Wait()
		if err := lane.Receive(appendFixed(newFrame(kindOffer, 1), offer{})); err != nil {
			t.Fatal(err)
		}
		time.Sleep(2 * keepPartial)
		d.partials.mu.Lock()
		defer d.partials.mu.Unlock()
		if len(d.partials.all) > 0 {
			t.Error("it is kept")
		}
	})
}

func TestAnEmptyChunkIsRefused(t *testing.T) {
	d := new(depot)
	lane := NewLane(t.Context(), Config{Send: func([]byte) {}, Receiver: d, Partials: &d.partials})
	if err := lane.Receive(appendFixed(newFrame(kindOffer, 1), offer{})); err != nil {
		t.Fatal(err)
	}
	if err := lane.Receive(newFrame(kindChunk, 1)); !errors.Is(err, errFrame) {
		t.Errorf("it gets %v", err)
	}
}

func TestTheSenderHearsOfProgressAndMayCancel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		beyond := Progress{Done: 1, Total: 2}
		var cancelled atomic.Bool
		d := &depot{handler: func(ctx context.Context, _ Request, report func(Progress)) error {
			report(beyond)
			<-ctx.Done()
			cancelled.Store(true)
			return nil
		}}
		ctx, cancel := context.WithCancel(t.Context())
		var heard []Progress
		err := d.connect(t, slowRate, time.Millisecond).Send(ctx, randomParcel(1, 100<<10), func(p Progress) {
			if heard = append(heard, p); p == beyond {
				cancel()
			}
		})
		time.Sleep(time.Second)
		halfway := func(p Progress) bool { return p.Done > p.Total/2 && p.Total == 100<<10 }
		if !errors.Is(err, context.Canceled) || !cancelled.Load() || !slices.ContainsFunc(heard, halfway) {
			t.Errorf("it ended with %v, cancelled=%t, after %v", err, cancelled.Load(), heard)
		}
	})
}

func TestBadContentEndsTheLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		err := new(depot).connect(t, slowRate, 0).Send(t.Context(), Parcel{Content: content("bad")}, func(Progress) {})
		if !errors.Is(err, errBadContent) {
			t.Errorf("it ended with %v", err)
		}
	})
}

// FuzzReceive gives a lane frames, each after a byte of its length.
func FuzzReceive(f *testing.F) {
	var transfer []byte
	for _, frame := range [][]byte{
		appendFixed(newFrame(kindOffer, 1), offer{}), append(newFrame(kindChunk, 1), "abc"...), newFrame(kindEnd, 1),
		newFrame(kindCancel, 1), appendFixed(newFrame(kindReport, 1), Progress{}), newFrame(kindAck, 1),
	} {
		transfer = append(append(transfer, byte(len(frame))), frame...)
		f.Add(slices.Clone(transfer))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		d := new(depot)
		size := len(input)
		synctest.Test(t, func(t *testing.T) {
			lane := NewLane(t.Context(), Config{Send: func([]byte) {}, Fail: func(error) {}, Receiver: d, Partials: &d.partials})
			for len(input) > 0 {
				end := min(1+int(input[0]), len(input))
				if err := lane.Receive(input[1:end]); err != nil && !errors.Is(err, errFrame) {
					t.Fatal(err)
				}
				input = input[end:]
			}
			synctest.Wait()
		})
		for _, kept := range d.contents.Range {
			if len(kept.([]byte)) > size {
				t.Errorf("%d bytes came out of %d", len(kept.([]byte)), size)
			}
		}
	})
}
