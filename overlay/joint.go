package overlay

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// MaxParts bounds the objects of one transaction, or of one read of several.
const MaxParts = 32

// A Transaction asks for updates to several objects, which take effect together
// or not at all. Success promises of each what it does of a [Submission].
// No object may be one whose host commits.
type Transaction[U any] struct {
	Request uint64
	// Updates[i] is for Objects[i].
	Objects []ID
	Updates []U
	After   Stamp
	// Past is as for [Node.SubmitAfter].
	Past    Past
	Timeout time.Duration
}

// A joint is a request that concerns several objects. It goes to the root, which
// holds them all, so that nothing is ever locked.
type joint[S, U any] struct {
	*request
	purpose purpose
	parts   []part[S, U]
	// since is when it began to wait under a parent of an earlier release.
	since time.Duration
	// done is told of success. An error blames the neighbour that reported it.
	done func([]part[S, U]) error
}

type purpose uint8

const (
	// Each part has one update.
	committing purpose = iota
	// Each part names a version, and is answered with what follows it.
	gathering
	// There are no parts. The answer says that all earlier commits are settled.
	settling
)

type part[S, U any] struct {
	object ID
	delta[S, U]
}

// joints holds a node's joint requests.
type joints[S, U any] struct {
	// queued can go nowhere yet, and forwarded wait for the parent, by tag.
	queued    []*joint[S, U]
	forwarded map[uint64]*joint[S, U]
	// due is set if one was queued that has not been tried.
	due bool
	// At the root, unsettled wait for the settling that is under way to end.
	unsettled []*joint[S, U]
	settling  bool
}

// SubmitAll starts a transaction.
func (n *Node[S, U]) SubmitAll(t Transaction[U]) {
	n.input()
	j := &joint[S, U]{request: n.open(ID{}, nil, t.Request, t.Timeout), purpose: committing}
	if j.request == nil {
		return
	}
	for i, id := range t.Objects {
		j.parts = append(j.parts, part[S, U]{id, delta[S, U]{updates: []U{t.Updates[i]}}})
	}
	j.done = func([]part[S, U]) error {
		n.finish(j.request, Reply[S]{Stamp: n.stamp()})
		return nil
	}
	n.afterStamp(j.request, t.After, func(bool) {
		n.afterPast(j.request, t.Past, t.Objects, func() { n.startJoint(j) })
	})
}

// ReadAll starts a read of several objects as they were at one instant, and
// answers with [Reply.States]. Such reads, transactions and updates are strictly
// serializable. No object may be one whose host commits.
func (n *Node[S, U]) ReadAll(request uint64, objects []ID, timeout time.Duration) {
	n.input()
	j := &joint[S, U]{request: n.open(ID{}, nil, request, timeout), purpose: gathering}
	if j.request == nil {
		return
	}
	bases := make([]snapshot[S], len(objects))
	for i, id := range objects {
		bases[i] = n.replica(id).snapshot
		j.parts = append(j.parts, part[S, U]{id, delta[S, U]{from: bases[i].Version}})
	}
	j.done = func(parts []part[S, U]) error {
		states, err := n.assemble(bases, parts)
		if err == nil {
			n.afterHolding(j.request, objects, states, func() { n.finish(j.request, Reply[S]{Stamp: n.clock, states: &states}) })
		}
		return err
	}
	n.startJoint(j)
}

// assemble returns the states that the root's answer makes of those that it was told of.
func (n *Node[S, U]) assemble(bases []snapshot[S], parts []part[S, U]) ([]S, error) {
	states := make([]S, len(parts))
	for i, p := range parts {
		if states[i] = p.state; !p.whole {
			next, _, err := n.replay(bases[i], p.delta)
			if err != nil {
				return nil, err
			}
			states[i] = next.state
		}
	}
	return states, nil
}

// afterHolding calls f once this proxy's own copies are no older than some
// settled states, so that even a local read cannot go back from those.
func (n *Node[S, U]) afterHolding(q *request, objects []ID, states []S, f func()) {
	all := &round{waiting: len(objects), done: func(bool) { f() }}
	for i, id := range objects {
		r, held := n.replica(id), func() { n.settleRound(all, false) }
		if r.Version.Number >= n.describe(states[i]).Version.Number {
			n.afterBatch(r.batch, held)
		} else {
			n.pause(r, &waiter{request: q, then: held}, 1)
		}
	}
}

func (n *Node[S, U]) onJoin(s *session, m *join, parts []part[S, U]) {
	j := &joint[S, U]{request: n.open(ID{}, s, m.tag, m.timeout), purpose: m.purpose, parts: parts}
	if j.request == nil {
		return
	}
	j.done = func(parts []part[S, U]) error {
		if n.retire(j.request) && s.open {
			n.post(s.link, Message[S, U]{body: &joined{tag: m.tag}, parts: parts})
		}
		return nil
	}
	n.startJoint(j)
}

func (n *Node[S, U]) startJoint(j *joint[S, U]) {
	if err := j.check(); err != nil {
		n.finish(j.request, Reply[S]{Err: asRefusal(err)})
		return
	}
	n.joints.queued, n.joints.due = append(n.joints.queued, j), true
}

func (j *joint[S, U]) check() error {
	if len(j.parts) > MaxParts || (len(j.parts) == 0) != (j.purpose == settling) {
		return fmt.Errorf("a request for several objects takes 1 to %d, not %d", MaxParts, len(j.parts))
	}
	for i, p := range j.parts {
		if p.whole || (len(p.updates) == 1) != (j.purpose == committing) {
			return errProtocol
		}
		if slices.ContainsFunc(j.parts[:i], func(other part[S, U]) bool { return other.object == p.object }) {
			return errTwice
		}
	}
	return nil
}

// placeJoints moves each waiting request on, if it can.
func (n *Node[S, U]) placeJoints() {
	queued := n.joints.queued
	n.joints.queued, n.joints.due = nil, false
	for _, j := range queued {
		switch {
		case j.request.done:
		case n.root:
			n.decide(j)
		case n.parent == nil || !n.parent.open:
			n.joints.queued = append(n.joints.queued, j)
		case !n.extended(n.parent) && j.purpose == settling:
			// Whatever is committed is settled a lease later.
			if j.since = cmp.Or(j.since, n.now); n.now > j.since+padded(n.leaseLength) {
				_ = j.done(nil)
			} else {
				n.joints.queued = append(n.joints.queued, j)
			}
		case !n.extended(n.parent):
			n.finish(j.request, Reply[S]{Err: errOldPath})
		default:
			timeout := n.entrust(j.request, n.parent)
			j.uncertain = j.purpose == committing
			n.joints.forwarded[j.viaTag] = j
			n.post(n.parent.link, Message[S, U]{body: &join{tag: j.viaTag, purpose: j.purpose, timeout: timeout}, parts: j.parts})
		}
	}
	n.settleAll()
}

func (n *Node[S, U]) onJoined(s *session, m *joined, parts []part[S, U]) error {
	j := n.joints.forwarded[m.tag]
	if j == nil || j.via != s {
		return nil
	}
	if j.purpose == gathering && !slices.EqualFunc(parts, j.parts, func(a, b part[S, U]) bool { return a.object == b.object }) {
		return errProtocol
	}
	n.recall(j.request)
	err := j.done(parts)
	if err != nil {
		n.abandon(j.request)
	}
	return err
}
