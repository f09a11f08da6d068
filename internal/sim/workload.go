package sim

import (
	"errors"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/sim/history"
	"github.com/loko-dns/loko/overlay"
)

var allLevels = []overlay.Level{overlay.Linearizable, overlay.Cluster, overlay.Fresh, overlay.Bounded, overlay.Local}

// A workload is clients that read and update a few objects. Most of an object's
// demand comes from one proxy, and that changes now and then.
type workload struct {
	*recorder
	objects []*object
	// shared are those that causal clients work on. Other clients only read them.
	shared []*object
	levels []overlay.Level
	// Percentages of operations.
	updates, atHotspot int
	think              time.Duration
	lastValue          uint64
	stopped            bool
}

type object struct {
	id     overlay.ID
	name   string
	number uint8
	traits traits
	// mode is what updates ask for. It keeps changing if switches is set.
	mode     mode
	switches bool
	hotspot  *proxy
	// seen is the history that was read last, by anyone.
	seen uint64
}

// A client does one thing at a time, at any proxy.
type client struct {
	number int
	stamp  overlay.Stamp
	// timeout is that of its requests.
	timeout time.Duration
}

func (c *client) observe(s overlay.Stamp) {
	if s.Compare(c.stamp) > 0 {
		c.stamp = s
	}
}

func newWorkload(w *world) *workload {
	l := &workload{
		recorder: newRecorder(w),
		levels:   pick(w.random, allLevels, allLevels, allLevels[:2], allLevels[1:2], allLevels[2:]),
		updates:  pick(w.random, 5, 15, 40), atHotspot: pick(w.random, 0, 85, 95, 100),
		think: pick(w.random, w.config.Lease/50, w.config.Lease/10),
	}
	for range pick(w.random, 1, 2, 3, 6) {
		mode := pick(w.random, onDemand, onDemand, everywhere, hostCommitted, hostCommitted, anchored)
		l.addObject(mode, mode != anchored && w.percent(40))
	}
	return l
}

func (l *workload) addObject(mode mode, switches bool) *object {
	o := &object{
		number: uint8(len(l.objects) + 1), mode: mode, switches: switches, hotspot: pick(l.random, l.proxies...),
	}
	o.id = numbered(uint64(o.number))
	o.name = nameOf(o.id)
	l.objects = append(l.objects, o)
	return o
}

func (l *workload) start(clients int) {
	for i := range clients {
		l.next(&client{number: i + 1, timeout: pick(l.random, l.config.Lease/2, 2*l.config.Lease)})
	}
	l.shift()
}

// shift keeps moving demand and changing policies.
func (l *workload) shift() {
	l.After(l.upTo(4*l.config.Lease/time.Duration(len(l.objects))), func() {
		if l.stopped {
			return
		}
		o := pick(l.random, l.objects...)
		if o.switches && l.percent(60) {
			o.mode = pick(l.random, onDemand, everywhere, hostCommitted)
		} else {
			o.hotspot = pick(l.random, l.proxies...)
		}
		l.shift()
	})
}

// next schedules a client's next operation.
func (l *workload) next(c *client) {
	l.After(l.upTo(l.think), func() {
		o, p := pick(l.random, l.objects...), pick(l.random, l.proxies...)
		if l.percent(l.atHotspot) {
			p = o.hotspot
		}
		switch {
		case l.stopped:
		case !p.up():
			l.next(c)
		case l.percent(l.updates) && !slices.Contains(l.shared, o):
			l.update(c, p, o, l.percent(40), func(error) { l.next(c) })
		default:
			l.read(c, p, o, pick(l.random, l.levels...), func(state, error) { l.next(c) })
		}
	})
}

func (l *workload) read(c *client, p *proxy, o *object, level overlay.Level, done func(state, error)) {
	read := overlay.Read{Object: o.id, Level: level, After: c.stamp, Timeout: c.timeout}
	if level == overlay.Bounded {
		read.Bound = l.upTo(2 * l.config.Lease)
	}
	if l.percent(20) {
		read.Clients = 10 // a batch of parked queries, which hastens migration
	}
	op := history.Op{
		Kind: kindOf[level], Object: o.name, Client: c.number, Proxy: p.identity, Call: l.Now, Bound: read.Bound,
	}
	if level == overlay.Bounded && o.traits&lagBounded != 0 {
		op.MaxMissed = maxMissed
	}
	pick(l.random, (*proxy).read, (*proxy).query)(p, read, func(reply overlay.Reply[state]) {
		c.observe(reply.Stamp)
		op.Value = reply.State.value
		if reply.Err != nil {
			op.Outcome = history.Failed
		} else {
			o.seen = reply.State.history
		}
		l.record(op, reply.Err)
		done(reply.State, reply.Err)
	})
}

func (l *workload) update(c *client, p *proxy, o *object, conditional bool, done func(error)) {
	l.lastValue++
	u := update{value: l.lastValue, mode: o.mode, traits: o.traits, conditional: conditional, onto: o.seen}
	op := history.Op{
		Kind: history.Update, Outcome: history.Failed, Object: o.name, Value: u.value,
		Client: c.number, Proxy: p.identity, Call: l.Now,
	}
	// An update that may have been seen and then lost is not sent again: it
	// would take effect twice.
	mayRetry := conditional && !o.switches && o.mode != hostCommitted
	var attempt func(*proxy)
	attempt = func(p *proxy) {
		s := overlay.Submission[update]{Object: o.id, Update: u, After: c.stamp, Timeout: c.timeout}
		p.submit(s, func(reply overlay.Reply[state]) {
			c.observe(reply.Stamp)
			outcome := outcomeOf(reply.Err)
			if outcome != history.Failed {
				op.Outcome = outcome
			}
			if errors.Is(reply.Err, overlay.ErrApplied) && !mayRetry {
				l.fail("%v was sent once, and found applied", op)
			}
			other := pick(l.random, l.proxies...)
			if outcome == history.Unknown && mayRetry && !l.stopped && other.up() {
				attempt(other)
				return
			}
			l.record(op, reply.Err)
			done(reply.Err)
		})
	}
	attempt(p)
}
