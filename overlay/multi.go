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

// A multiRequest is a request that concerns several objects. It goes to the root, which
// holds them all, so that nothing is ever locked.
type multiRequest[S, U any] struct {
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

// transactions carries requests for several objects to the root, and decides them there.
type transactions[S, U any] struct {
	*core[S, U]
	cache    *cache[S, U]
	copies   *copies[S, U]
	disk     *disk[S, U]
	leases   *leases[S, U]
	pushes   *pushes[S, U]
	reads    *reads[S, U]
	recovery *recovery[S, U]
	requests *requests[S, U]
	updates  *updates[S, U]

	// queued can go nowhere yet, and forwarded wait for the parent, by tag.
	queued    []*multiRequest[S, U]
	forwarded map[uint64]*multiRequest[S, U]
	// due is set if one was queued that has not been tried.
	due bool
	// At the root, unsettled wait for the settling that is under way to end.
	unsettled []*multiRequest[S, U]
	settling  bool
}

func (tx *transactions[S, U]) hasUntried() bool { return tx.due }

// forget drops the request that was forwarded under a tag, if it is one of these.
func (tx *transactions[S, U]) forget(tag uint64) { delete(tx.forwarded, tag) }

// SubmitAll starts a transaction.
func (n *Node[S, U]) SubmitAll(t Transaction[U]) {
	n.input()
	j := &multiRequest[S, U]{request: n.requests.open(ID{}, nil, t.Request, t.Timeout), purpose: committing}
	if j.request == nil {
		return
	}
	for i, id := range t.Objects {
		j.parts = append(j.parts, part[S, U]{id, delta[S, U]{updates: []U{t.Updates[i]}}})
	}
	j.done = func([]part[S, U]) error {
		n.requests.finish(j.request, Reply[S]{Stamp: n.stamp()})
		return nil
	}
	n.causal.afterStamp(j.request, t.After, func(bool) {
		n.causal.afterPast(j.request, t.Past, t.Objects, func() { n.transactions.startMulti(j) })
	})
}

// ReadAll starts a read of several objects as they were at one instant, and
// answers with [Reply.States]. Such reads, transactions and updates are strictly
// serializable. No object may be one whose host commits.
func (n *Node[S, U]) ReadAll(request uint64, objects []ID, timeout time.Duration) {
	n.input()
	j := &multiRequest[S, U]{request: n.requests.open(ID{}, nil, request, timeout), purpose: gathering}
	if j.request == nil {
		return
	}
	bases := make([]snapshot[S], len(objects))
	for i, id := range objects {
		bases[i] = n.replica(id).snapshot
		j.parts = append(j.parts, part[S, U]{id, delta[S, U]{from: bases[i].Version}})
	}
	j.done = func(parts []part[S, U]) error {
		states, err := n.transactions.assemble(bases, parts)
		if err == nil {
			n.transactions.afterHolding(j.request, parts, states, func() {
				n.requests.finish(j.request, Reply[S]{Stamp: n.clock, states: &states})
			})
		}
		return err
	}
	n.transactions.startMulti(j)
}

// assemble returns the states that the root's answer makes of those that it was told of.
func (tx *transactions[S, U]) assemble(bases []snapshot[S], parts []part[S, U]) ([]S, error) {
	states := make([]S, len(parts))
	for i, p := range parts {
		states[i] = p.state
		if !p.whole {
			next, _, err := tx.copies.replay(bases[i], p.delta)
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
func (tx *transactions[S, U]) afterHolding(q *request, parts []part[S, U], states []S, f func()) {
	all := &round{waiting: len(parts), done: func(bool) { f() }}
	for i, p := range parts {
		r := tx.replica(p.object)
		number := tx.describe(states[i]).Version.Number
		_ = tx.cache.takeFirst(r, p.delta, number) // if it does not fit, the read below fetches it
		held := func() { tx.pushes.countDown(all, false) }
		if r.Version.Number >= number {
			tx.disk.afterSave(r, held)
		} else {
			tx.reads.pause(r, &waiter{request: q, then: held}, 1)
		}
	}
}

func (tx *transactions[S, U]) onJoin(s *session, m *join, parts []part[S, U]) {
	j := &multiRequest[S, U]{request: tx.requests.open(ID{}, s, m.tag, m.timeout), purpose: m.purpose, parts: parts}
	if j.request == nil {
		return
	}
	j.done = func(parts []part[S, U]) error {
		if tx.requests.retire(j.request) && s.open {
			tx.post(s.link, Message[S, U]{body: &joined{tag: m.tag}, parts: parts})
		}
		return nil
	}
	tx.startMulti(j)
}

func (tx *transactions[S, U]) startMulti(j *multiRequest[S, U]) {
	if err := j.check(); err != nil {
		tx.requests.finish(j.request, Reply[S]{Err: asRefusal(err)})
		return
	}
	tx.queued = append(tx.queued, j)
	tx.due = true
}

func (j *multiRequest[S, U]) check() error {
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

// placeQueued moves each waiting request on, if it can.
func (tx *transactions[S, U]) placeQueued() {
	queued := tx.queued
	tx.queued = nil
	tx.due = false
	for _, j := range queued {
		switch {
		case j.request.done:
		case tx.root:
			tx.decide(j)
		case !tx.hasParent():
			tx.queued = append(tx.queued, j)
		case !tx.extended(tx.parent) && j.purpose == settling:
			// Whatever is committed is settled a lease later.
			j.since = cmp.Or(j.since, tx.now)
			if tx.now > j.since+plusDrift(tx.leases.length()) {
				_ = j.done(nil)
			} else {
				tx.queued = append(tx.queued, j)
			}
		case !tx.extended(tx.parent):
			tx.requests.finish(j.request, Reply[S]{Err: errOldPath})
		default:
			timeout := tx.requests.markForwarded(j.request, tx.parent)
			j.uncertain = j.purpose == committing
			tx.forwarded[j.viaTag] = j
			tx.post(tx.parent.link, Message[S, U]{
				body: &join{tag: j.viaTag, purpose: j.purpose, timeout: timeout}, parts: j.parts,
			})
		}
	}
	tx.settleAll()
}

func (tx *transactions[S, U]) onJoined(s *session, m *joined, parts []part[S, U]) error {
	j := tx.forwarded[m.tag]
	if j == nil || j.via != s {
		return nil
	}
	sameObject := func(a, b part[S, U]) bool { return a.object == b.object }
	if j.purpose == gathering && !slices.EqualFunc(parts, j.parts, sameObject) {
		return errProtocol
	}
	tx.requests.unmarkForwarded(j.request)
	err := j.done(parts)
	if err != nil {
		tx.requests.abandon(j.request)
	}
	return err
}
