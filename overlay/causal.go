package overlay

import (
	"slices"
	"time"
)

// MaxMarks bounds what a [Past] lists.
const MaxMarks = 8

// A Mark names a version of an object. A zero History stands for any.
type Mark struct {
	Object  ID
	Version Version
}

// A Past is what a client has seen. It lists only the nearest versions: all that
// a version depends on was settled before it was committed, so a copy that was
// current at any time since then has it.
type Past struct {
	// Marks has the latest version of each object, most recently seen last.
	Marks []Mark
	// Unlisted says that marks were dropped for room, and Settled that those have
	// since reached every subscriber.
	Unlisted, Settled bool
}

// With returns the past that has also seen some versions.
func (p Past) With(marks ...Mark) Past {
	p.Marks = append(make([]Mark, 0, len(p.Marks)+len(marks)), p.Marks...)
	for _, m := range marks {
		if i := slices.IndexFunc(p.Marks, func(old Mark) bool { return old.Object == m.Object }); i >= 0 {
			if old := p.Marks[i]; old.Version.Number > m.Version.Number || old.Version.Number == m.Version.Number && m.Version.History == (Hash{}) {
				m = old
			}
			p.Marks = slices.Delete(p.Marks, i, i+1)
		}
		if m.Version.Number > 0 {
			p.Marks = append(p.Marks, m)
		}
	}
	if extra := len(p.Marks) - MaxMarks; extra > 0 {
		p.Marks, p.Unlisted = p.Marks[extra:], true
	}
	return p
}

// Merge returns the past that has seen both.
func (p Past) Merge(other Past) Past {
	p.Unlisted, p.Settled = p.Unlisted || other.Unlisted, p.Settled || other.Settled
	return p.With(other.Marks...)
}

// AfterRead returns what is left of the past once [Node.ReadAfter] has succeeded.
// Add the version that was read.
func (p Past) AfterRead() Past {
	if p.Unlisted {
		return Past{Settled: true}
	}
	return p
}

// ReadAfter starts a causal read, which sees all that a past has seen or depends
// on. The proxy answers by itself if it has caught up. The read's level is not used.
func (n *Node[S, U]) ReadAfter(read Read, past Past) {
	n.input()
	n.counters.Reads++
	q := n.open(read.Object, nil, read.Request, read.Timeout)
	if q == nil {
		return
	}
	start := func() {
		r := n.replica(read.Object)
		n.pause(r, n.causalWaiter(r, q, read.After, past), 1)
		n.refresh(r)
	}
	if past.Unlisted {
		n.afterSettling(q, start)
	} else {
		start()
	}
}

func (n *Node[S, U]) causalWaiter(r *replica[S, U], q *request, stamp Stamp, past Past) *waiter {
	w := &waiter{request: q, stamp: stamp}
	since := never
	if past.Unlisted || past.Settled {
		since = n.now
	}
	for _, m := range past.Marks {
		switch {
		case m.Object != r.id:
			since = max(since, n.heldSince(m))
		case !r.includes(m.Version):
			since, w.least = n.now, m.Version.Number
		}
	}
	if w.maxAge = n.now - since; since == never {
		w.maxAge = forever
	}
	return w
}

// caughtUp reports whether a causal read has the version that its client saw, or
// never will: whatever is committed is in a copy that is current a lease later.
// The version is not asked of other proxies, so a forged one delays nobody else.
func (n *Node[S, U]) caughtUp(r *replica[S, U], w *waiter, asOf time.Duration) bool {
	return r.Version.Number >= w.least || asOf > w.arrived+padded(n.leaseLength)
}

// includes reports whether the state is a version or follows it, as far as is known.
func (r *replica[S, U]) includes(v Version) bool {
	same := func(held Version) bool { return v.History == Hash{} || held.is(v) }
	if v.Number >= r.Version.Number {
		return v.Number == r.Version.Number && same(r.Version)
	}
	if step, ok := r.log.from(v.Number); ok {
		return same(step.From)
	}
	return !r.HostCommits // only there can a version be lost
}

// heldSince returns a time by which a version that a client has seen was committed.
func (n *Node[S, U]) heldSince(m Mark) time.Duration {
	r := n.replicas[m.Object]
	if r == nil || !r.includes(m.Version) {
		return n.now
	}
	if step, ok := r.log.from(m.Version.Number); ok {
		return step.at
	}
	return r.installed
}

// SubmitAfter is [Node.Submit] for a client with a past, all of which is settled
// before the update is ordered. On success, the new version alone stands for it.
func (n *Node[S, U]) SubmitAfter(s Submission[U], past Past) {
	n.input()
	if q := n.open(s.Object, nil, s.Request, s.Timeout); q != nil {
		n.afterStamp(q, s.After, func(bool) {
			n.afterPast(q, past, []ID{s.Object}, func() { n.enqueue(submission[U]{request: q, update: s.Update}) })
		})
	}
}

// afterPast calls start once a past is settled, apart from the objects that are
// about to be updated. A version that is a lease old is settled already.
func (n *Node[S, U]) afterPast(q *request, past Past, updated []ID, start func()) {
	if past.Unlisted || slices.ContainsFunc(past.Marks, func(m Mark) bool {
		return (len(updated) > 1 || !slices.Contains(updated, m.Object)) && n.heldSince(m) >= n.now-padded(n.leaseLength)
	}) {
		n.afterSettling(q, start)
	} else {
		start()
	}
}

// afterSettling calls start once all that the root has committed is settled.
func (n *Node[S, U]) afterSettling(q *request, start func()) {
	n.startJoint(&joint[S, U]{request: q, purpose: settling, done: func([]part[S, U]) error {
		if !q.done {
			start()
		}
		return nil
	}})
}
