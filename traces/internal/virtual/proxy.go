package virtual

import (
	"fmt"
	"time"

	"github.com/loko-dns/loko/overlay"
)

// The kinds of message that a replay counts apart.
const (
	kindHeartbeat = "heartbeat"
	kindRenewal   = "renewal"
	kindPoll      = "poll"
	kindExtraPoll = "extraPoll"
	kindPollReply = "pollReply"
	kindHandover  = "handover"
)

// revision is that of the protocol on every link.
const revision = 5

// A proxy drives one node. It takes no time to think. A link is named by the
// index of the child on it.
type proxy struct {
	*replay
	index int
	node  *node
	// parent is nil at the root, and uplink is the delay to it.
	parent *proxy
	uplink time.Duration
	// wakeAt is when the node is next flushed for no input.
	wakeAt   time.Duration
	received uint64
	placer
}

// step gives the node one input, and does what it then asks. It reports whether
// the node answered a poll.
func (p *proxy) step(input func()) (answered bool) {
	p.node.Advance(p.Now)
	input()
	out := p.node.Flush()
	for _, reply := range out.Replies {
		p.finish(reply)
	}
	for _, s := range out.Sends {
		kind := s.Message.Kind()
		answered = answered || kind == kindPollReply
		p.send(s.Link, s.Message, kind)
	}
	for _, d := range out.Drops {
		p.fail(fmt.Errorf("%s dropped a link: %w", p.scene.Topology.Proxies[p.index].Name, d.Err))
	}
	if len(out.Writes) > 0 {
		p.After(p.knobs.Sync, func() { p.step(func() { p.node.Written(nil) }) })
	}
	if out.Wake < p.wakeAt || p.wakeAt <= p.Now {
		p.wakeAt = max(out.Wake, p.Now+1)
		p.At(p.wakeAt, p.wake)
	}
	return answered
}

func (p *proxy) wake() {
	if p.wakeAt == p.Now {
		p.step(func() {})
	}
}

// across returns the neighbour on a link, and the delay to it.
func (p *proxy) across(link overlay.Link) (*proxy, time.Duration) {
	if int(link) == p.index {
		return p.parent, p.uplink
	}
	return p.proxies[link], p.proxies[link].uplink
}

func (p *proxy) send(link overlay.Link, m message, kind string) {
	to, delay := p.across(link)
	size, err := p.sizer.measure(m)
	p.fail(err)
	if kind == kindHeartbeat || kind == kindRenewal {
		p.result.Heartbeats++
		p.result.HeartbeatBytes += size
	} else {
		to.count(size)
		p.charge(to, size, uint64(p.sizer.whole))
	}
	p.After(delay, func() { to.receive(link, m, kind) })
}

// count records a message for this proxy.
func (p *proxy) count(size uint64) {
	p.received++
	p.result.Messages++
	p.result.Bytes += size
	p.result.Busiest = max(p.result.Busiest, p.received)
}

func (p *proxy) receive(link overlay.Link, m message, kind string) {
	answered := p.step(func() { p.node.Receive(link, m) })
	switch kind {
	case kindHandover:
		p.result.Migrations++
		p.noteHost(indexOf(m.Object()))
	case kindPoll, kindExtraPoll:
		// However many reads wait for a poll, it is one of them that travels.
		p.result.Hops++
		if answered {
			p.travelled++
		}
	}
}
