package sim

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/overlay"
)

// A proxy drives a real node as the overlay package asks, on a simulated machine.
type proxy struct {
	world *world
	index int
	clock clock
	disk  disk
	boots uint32
	// identity names the proxy in histories. It changes when a crash follows a
	// failed write, for then the proxy has forgotten what it served.
	identity int

	// saved is the place that the proxy starts from.
	saved struct{ parent, root shape.ID }
	// hold is for a root whose disk has been restored from a backup.
	hold time.Duration
	// restored has the states that the disk was restored to.
	restored []state

	pausedUntil, isolatedUntil time.Duration
	// muteUntil is when the proxy's confirmations stop being lost.
	muteUntil time.Duration
	process
}

// A process is all that a crash destroys.
type process struct {
	node   *node // nil while down
	ends   map[overlay.Link]*end
	uplink *end
	shape  *shape.Machine // nil at a root
	// restless is for probes, and leaving is set once the proxy has been told to stop.
	restless, leaving bool
	// term is set at the leader of a group, who may have been deposed.
	term uint32
	// The neighbours that the node had after its last step.
	parent   *end
	children []overlay.Link

	inbox []func()
	// stepAt is when the next step is scheduled.
	stepAt time.Duration

	lastRequest uint64
	requests    map[uint64]func(overlay.Reply[state])
	edge
}

// A clock runs at a steady rate from its own zero. As on Linux, a time daemon slews
// the machine's timers, and not the clock that leases are measured on.
type clock struct {
	offset      time.Duration
	drift, slew int64 // parts per ten thousand
}

// maxSlew is the most that chrony can ask of Linux.
const maxSlew = 1000

func (c clock) read(now time.Duration) time.Duration {
	return c.offset + now + time.Duration(int64(now)*c.drift/10000)
}

// wait returns a true duration after which a timer for d fires.
func (c clock) wait(d time.Duration) time.Duration {
	return time.Duration(int64(d)*10000/(10000+c.drift+c.slew) + 2)
}

func newProxy(w *world, index int) *proxy {
	return &proxy{world: w, index: index, identity: index, disk: disk{
		objects: map[overlay.ID]stored{}, behind: map[overlay.ID]bool{}, latency: time.Millisecond,
	}}
}

func (p *proxy) String() string     { return fmt.Sprint("p", p.index) }
func (p *proxy) id() shape.ID       { return numbered(uint64(p.index) + 1) }
func (p *proxy) now() time.Duration { return p.clock.read(p.world.Now) }

// up reports whether the proxy takes requests.
func (p *proxy) up() bool { return p.node != nil && !p.leaving }

func (p *proxy) isRoot() bool { return p == p.world.root() && p.shape == nil }

func (p *proxy) boot() {
	w := p.world
	switch {
	case p.node != nil: // a restore and a fault both stopped it
	case p.index > 0 || w.group != nil:
		p.bootAs(func() {})
		p.seekParent()
	case p.boots == 0:
		p.bootAs(func() { p.node.Lead(p.boots, 0) })
	default:
		p.bootAs(func() {
			p.node.Lead(p.boots, w.config.Lease)
			if p.hold > 0 {
				p.node.Recover(p.hold)
				p.later(p.hold, func() { p.hold = 0 })
			}
		})
	}
}

// bootAs starts a node from the disk, and has it take a role.
func (p *proxy) bootAs(role func()) {
	w := p.world
	w.log("%v starts", p)
	config := w.config
	config.Self, config.Region, config.AdmitAll = p.id(), w.members[p.index].Region, needsOf
	config.Type, config.Excerpter = w.ledger, w.ledger
	config.Arbiter = arbiter{p}
	config.Admit = func(_ overlay.ID, _ state, u update) error {
		w.onOrder(p, u)
		return nil
	}
	p.process = process{
		node: overlay.New(config), ends: map[overlay.Link]*end{}, stepAt: w.Now + time.Hour,
		requests: map[uint64]func(overlay.Reply[state]){}, edge: edge{copies: map[overlay.ID]overlay.Copy[state]{}},
	}
	p.boots++
	p.input(func() {
		byID := func(a, b overlay.ID) int { return bytes.Compare(a[:], b[:]) }
		for _, id := range slices.SortedFunc(maps.Keys(p.disk.objects), byID) {
			p.node.Restore(id, p.disk.objects[id].state, p.disk.objects[id].steps)
		}
		role()
	})
}

// crash kills the process. Its clients are left not knowing.
func (p *proxy) crash() {
	w := p.world
	if w.percent(50) {
		p.store()
	}
	p.disk.syncing = nil
	if len(p.disk.behind) > 0 {
		p.identity += len(w.proxies)
		clear(p.disk.behind)
	}
	dead := p.process
	p.process, p.pausedUntil = process{}, 0
	for _, link := range slices.Sorted(maps.Keys(dead.ends)) {
		w.hangUp(dead.ends[link])
	}
	for _, request := range slices.Sorted(maps.Keys(dead.requests)) {
		dead.requests[request](overlay.Reply[state]{Err: overlay.ErrUnknown})
	}
}

// later runs f after d, unless the process has died by then.
func (p *proxy) later(d time.Duration, f func()) {
	n := p.node
	p.world.After(d, func() {
		if p.node == n {
			f()
		}
	})
}

// request returns the name of a new request, whose reply goes to done.
func (p *proxy) request(done func(overlay.Reply[state])) uint64 {
	p.lastRequest++
	p.requests[p.lastRequest] = done
	return p.lastRequest
}

// turnaround is the longest that an input waits for a running process. Inputs
// that arrive meanwhile share a step.
const turnaround = 200 * time.Microsecond

// input queues a call to the node.
func (p *proxy) input(call func()) {
	p.inbox = append(p.inbox, call)
	p.stepBy(p.world.Now + p.world.upTo(turnaround))
}

func (p *proxy) stepBy(t time.Duration) {
	if t >= p.stepAt {
		return
	}
	p.stepAt = t
	p.world.At(t, func() {
		if p.node != nil && p.stepAt == t {
			p.step()
		}
	})
}

func (p *proxy) step() {
	w := p.world
	p.stepAt = w.Now + time.Hour
	if w.Now < p.pausedUntil {
		p.stepBy(p.pausedUntil + w.upTo(turnaround))
		return
	}
	p.node.Advance(p.now())
	for i := 0; i < len(p.inbox); i++ { // a call may queue another
		p.inbox[i]()
	}
	clear(p.inbox)
	p.inbox = p.inbox[:0]
	p.carryOut(p.node.Flush())
	p.noteBreaks()
	p.reshape()
}

func (p *proxy) carryOut(out overlay.Output[state, update]) {
	w := p.world
	p.publish(out.Copies, out.Lease)
	for _, f := range out.Forks {
		w.noteFork(p, f)
	}
	for _, record := range out.Probations {
		if record.Parent == p.id() {
			w.noteProbation(record)
		}
	}
	for _, reply := range out.Replies {
		done := p.requests[reply.Request]
		if done == nil {
			w.fail("%v replied twice to request %d", p, reply.Request)
			return
		}
		delete(p.requests, reply.Request)
		done(reply)
	}
	for _, s := range out.Sends {
		muted := w.Now < p.muteUntil && s.Message.Kind() == "confirm"
		if e := p.ends[s.Link]; e != nil && !e.closed && !muted {
			w.send(e, s.Message)
		}
	}
	for _, d := range out.Drops {
		p.dropped(d)
	}
	switch {
	case len(out.Writes) == 0:
	case p.term > 0:
		w.group.commit(p, out.Writes)
	default:
		p.write(out.Writes)
	}
	p.stepBy(w.Now + p.clock.wait(max(out.Wake-p.now(), 0)))
}
