package bulk

import (
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

const (
	// keepPartial is how long a broken transfer may take to resume.
	keepPartial = 10 * time.Minute
	// maxPausedBytes and maxPaused bound what broken transfers have left. The oldest go first.
	maxPausedBytes = 1 << 30
	maxPaused      = 1024
	// maxContent leaves room for the head of the largest state.
	maxContent = keyspace.MaxTreeSize + 1<<20
)

// Partials keeps what has arrived of unfinished transfers, from one link to the next.
// The zero value is ready to use.
type Partials struct {
	mu  sync.Mutex
	all map[source]*partial
}

// Bytes are not verified until all are in, so those of two peers are never joined.
type source struct {
	peer keyspace.ID
	name Name
}

type partial struct {
	source
	chunks net.Buffers
	size   int64
	paused time.Time // zero while the transfer goes on
}

// resume returns where a lane is to put its bytes, and how many are there already.
// An earlier lane may not know yet that its link is dead, so it is left an empty partial.
func (ps *Partials) resume(from source) (_ *partial, offset int64) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	p := &partial{source: from}
	if old := ps.all[p.source]; old != nil {
		p.chunks, p.size = old.chunks, old.size
		old.chunks = nil
	}
	if ps.all == nil {
		ps.all = map[source]*partial{}
	}
	ps.all[p.source] = p
	return p, p.size
}

func (ps *Partials) add(p *partial, chunk []byte) error {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	p.size += int64(len(chunk))
	switch {
	case ps.all[p.source] != p:
		return fmt.Errorf("%w: its transfer has moved to a later link", errFrame)
	case p.size > maxContent:
		delete(ps.all, p.source)
		return fmt.Errorf("%w: its transfer is larger than any keyspace", errFrame)
	}
	p.chunks = append(p.chunks, chunk)
	return nil
}

// take returns a transfer's bytes, which are freed as they are read.
func (ps *Partials) take(p *partial) io.Reader {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	if ps.all[p.source] == p {
		delete(ps.all, p.source)
	}
	chunks := p.chunks
	p.chunks = nil
	return &chunks
}

// pause starts the time in which a transfer may resume, unless it has done so or is complete.
func (ps *Partials) pause(p *partial) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	if ps.all[p.source] != p {
		return
	}
	p.paused = time.Now()
	time.AfterFunc(keepPartial, ps.expire)
	ps.trim()
}

func (ps *Partials) expire() {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	ps.trim()
}

func (ps *Partials) trim() {
	paused := slices.Collect(maps.Values(ps.all))
	paused = slices.DeleteFunc(paused, func(p *partial) bool { return p.paused.IsZero() })
	slices.SortFunc(paused, func(a, b *partial) int { return b.paused.Compare(a.paused) })
	var bytes int64
	for i, p := range paused {
		bytes += p.size
		if i >= maxPaused || bytes > maxPausedBytes || time.Since(p.paused) >= keepPartial {
			delete(ps.all, p.source)
		}
	}
}
