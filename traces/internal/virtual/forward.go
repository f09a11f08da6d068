package virtual

import (
	"math/bits"
	"time"

	"github.com/loko-dns/loko/overlay"
	"github.com/loko-dns/loko/traces/internal/scene"
)

// A forwarded read has no encoding of its own, so these sizes are estimates.
const (
	// headerSize is that of a poll, or of a reply without its data.
	headerSize = 90
	blockSize  = 4 << 10
	hashSize   = 32
)

// forwarding is for the reads that share nothing and go to the host one by one:
// those of the baseline (§5.4 of the paper) and those by block (§6.3.3).
type forwarding struct {
	// forwarded counts those under way.
	forwarded int
	// latest is each keyspace as its host has it, and cached as a proxy last got it.
	latest []state
	cached map[copyKey]state
}

type copyKey struct{ proxy, keyspace int }

type forwardedRead struct {
	copyKey
	began time.Duration
	// have is the origin's copy. Block is the size of the answer to a read by block.
	have  state
	block int64
	// route is the links crossed so far.
	route []overlay.Link
}

// noteUpdate is the overlay's Admit, which is asked as each update is ordered.
func (r *replay) noteUpdate(id overlay.ID, s state, u update) error {
	r.latest[indexOf(id)] = s.after(u)
	return nil
}

func (r *replay) forward(op scene.Operation, byBlock bool) {
	read := &forwardedRead{copyKey: copyKey{op.Proxy, op.Keyspace}, began: r.Now}
	read.have = r.cached[read.copyKey]
	if byBlock {
		proofSize := hashSize * bits.Len64(uint64(r.latest[op.Keyspace].size/blockSize))
		read.block = scene.HeadSize + payload(op) + int64(proofSize)
	}
	r.forwarded++
	r.proxies[op.Proxy].pass(read, 0)
}

// pass takes a read one link nearer to the host, or answers it.
func (p *proxy) pass(read *forwardedRead, from overlay.Link) {
	var next overlay.Link
	var hosted bool
	p.step(func() { next, hosted = p.node.Route(idOf(read.keyspace), from) })
	switch {
	case hosted && read.block > 0:
		p.returnBlock(read)
	case hosted:
		p.answerDirectly(read)
	case next != 0:
		to, delay := p.across(next)
		to.count(headerSize)
		p.charge(to, headerSize, 0)
		p.result.Hops++
		read.route = append(read.route, next)
		p.After(delay, func() { to.pass(read, next) })
	}
}

// returnBlock takes a block back through the tree.
func (p *proxy) returnBlock(read *forwardedRead) {
	last := len(read.route) - 1
	if last < 0 {
		p.arrive(read)
		return
	}
	to, delay := p.across(read.route[last])
	read.route = read.route[:last]
	to.count(uint64(headerSize + read.block))
	p.charge(to, uint64(headerSize+read.block), 0)
	p.After(delay, func() { to.returnBlock(read) })
}

// answerDirectly skips the tree, and sends only what the origin lacks.
func (p *proxy) answerDirectly(read *forwardedRead) {
	latest, origin := p.latest[read.keyspace], p.proxies[read.proxy]
	var delay time.Duration
	if origin != p {
		lacking := latest.size
		if read.have.number > 0 {
			lacking = min(lacking, latest.logged-read.have.logged)
		}
		origin.count(uint64(headerSize + lacking))
		delay = p.scene.Topology.Delay(p.index, origin.index)
	}
	p.After(delay, func() {
		if latest.number > p.cached[read.copyKey].number {
			p.cached[read.copyKey] = latest
		}
		p.arrive(read)
	})
}

func (r *replay) arrive(read *forwardedRead) {
	r.forwarded--
	r.result.Reads.Add(r.Now - read.began)
}
