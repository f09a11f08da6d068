package sim

import (
	"slices"

	"github.com/loko-dns/loko/internal/sim/history"
	"github.com/loko-dns/loko/overlay"
)

// A causalClient is a client that carries a causal token from proxy to proxy, and works
// on several objects at once. Its objects all commit at the root.
type causalClient struct {
	client
	past overlay.Past
	// known holds the last state that it saw of each object.
	known map[*object]state
}

func (t *causalClient) saw(l *workload, o *object, s state) {
	t.known[o] = s
	t.past = t.past.With(overlay.Mark{Object: o.id, Version: l.ledger.Describe(s).Version})
}

// startCausalClients adds objects for them: a few, or more than a token can list.
func (l *workload) startCausalClients(first, count int) {
	for range pick(l.random, 2, 3, overlay.MaxMarks+2) {
		l.shared = append(l.shared, l.addObject(pick(l.random, onDemand, onDemand, everywhere), false))
	}
	for i := range count {
		l.nextCausal(&causalClient{
			client: client{number: first + i, timeout: 2 * l.config.Lease}, known: map[*object]state{},
		})
	}
}

// nextCausal schedules a causalClient's next operation.
func (l *workload) nextCausal(t *causalClient) {
	l.After(l.upTo(l.think/4), func() {
		p, objects, next := pick(l.random, l.proxies...), l.someShared(), func(error) { l.nextCausal(t) }
		switch draw := l.random.IntN(100); {
		case l.stopped:
		case !p.up():
			l.nextCausal(t)
		case draw < 55:
			l.readCausally(t, p, objects[0], next)
		case draw < 70:
			l.readAll(t, p, objects, next)
		case draw < 85:
			l.transact(t, p, objects[:1], true, next)
		default:
			l.transact(t, p, objects, true, next)
		}
	})
}

// someShared returns two or three, in any order.
func (l *workload) someShared() []*object {
	objects := slices.Clone(l.shared)
	l.random.Shuffle(len(objects), func(i, j int) { objects[i], objects[j] = objects[j], objects[i] })
	return objects[:min(len(objects), pick(l.random, 2, 3))]
}

func (l *workload) begin(t *causalClient, kind history.Kind, p *proxy, o *object) history.Op {
	return history.Op{
		Kind: kind, Object: o.name, Client: t.number, Proxy: p.identity, Call: l.Now, Token: t.number != 0,
	}
}

func (l *workload) readCausally(t *causalClient, p *proxy, o *object, done func(error)) {
	op, past := l.begin(t, history.Causal, p, o), t.past
	read := overlay.Read{Object: o.id, Timeout: t.timeout, Request: p.request(func(reply overlay.Reply[state]) {
		op.Value = reply.State.value
		if reply.Err == nil {
			t.past = past.AfterRead()
			t.saw(l, o, reply.State)
			l.record(op, nil)
		}
		done(reply.Err)
	})}
	p.input(func() { p.node.ReadAfter(read, past) })
}

func (l *workload) readAll(t *causalClient, p *proxy, objects []*object, done func(error)) {
	l.lastValue++
	op := l.begin(t, history.Snapshot, p, objects[0])
	op.Group = l.lastValue
	request := p.request(func(reply overlay.Reply[state]) {
		for i, s := range reply.States() {
			op.Object, op.Value = objects[i].name, s.value
			t.saw(l, objects[i], s)
			l.record(op, nil)
		}
		done(reply.Err)
	})
	p.input(func() { p.node.ReadAll(request, idsOf(objects), t.timeout) })
}

func idsOf(objects []*object) (ids []overlay.ID) {
	for _, o := range objects {
		ids = append(ids, o.id)
	}
	return ids
}

// transact updates objects together. An update of one alone may name a version
// of another that it must follow.
func (l *workload) transact(t *causalClient, p *proxy, objects []*object, conditional bool, done func(error)) {
	all := overlay.Transaction[update]{Objects: idsOf(objects), After: t.stamp, Past: t.past, Timeout: t.timeout}
	op := l.begin(t, history.Update, p, objects[0])
	op.Outcome, op.Group = history.Failed, l.lastValue+1
	for _, o := range objects {
		l.lastValue++
		u := update{
			value: l.lastValue, mode: o.mode, traits: o.traits, conditional: conditional, onto: t.known[o].history,
		}
		if other := pick(l.random, l.shared...); len(objects) == 1 && other != o && l.percent(30) {
			// As if it had been told of the version by other means than its token.
			op.Needs = history.Version{Object: other.name, Version: int(l.committed()[other.id].state.number)}
			u.needs = need{other.number, uint32(op.Needs.Version)}
		}
		if len(objects) > 1 || u.needs != (need{}) {
			u.traits |= joint
		}
		all.Updates = append(all.Updates, u)
	}
	var attempt func(*proxy)
	attempt = func(p *proxy) {
		p.submitAll(all, func(reply overlay.Reply[state]) {
			t.observe(reply.Stamp)
			outcome := outcomeOf(reply.Err)
			if outcome != history.Failed {
				op.Outcome = outcome
			}
			other := pick(l.random, l.proxies...)
			if outcome == history.Unknown && conditional && !l.stopped && other.up() {
				attempt(other)
				return
			}
			l.endTransaction(t, op, objects, all.Updates, reply.Err)
			done(reply.Err)
		})
	}
	attempt(p)
}

func (l *workload) endTransaction(t *causalClient, op history.Op, objects []*object, updates []update, err error) {
	if op.Outcome == history.OK {
		t.past = overlay.Past{}
	}
	for i, o := range objects {
		op.Object, op.Value = o.name, updates[i].value
		l.record(op, err)
		if op.Outcome == history.OK {
			made, _ := l.ledger.Apply(t.known[o], updates[i])
			t.saw(l, o, made)
		}
	}
}

func (p *proxy) submitAll(t overlay.Transaction[update], done func(overlay.Reply[state])) {
	t.Request = p.request(done)
	p.input(func() {
		if u := t.Updates[0]; u.traits&joint == 0 {
			p.node.SubmitAfter(overlay.Submission[update]{
				Request: t.Request, Object: t.Objects[0], Update: u, After: t.After, Timeout: t.Timeout,
			}, t.Past)
		} else {
			p.node.SubmitAll(t)
		}
	})
}
