package overlay

import (
	"errors"
	"fmt"
	"slices"
)

// decide does what a joint request asks of the root, or queues it again.
func (n *Node[S, U]) decide(j *joint[S, U]) {
	replicas, ready := n.readyFor(j)
	switch {
	case !ready:
	case slices.ContainsFunc(replicas, func(r *replica[S, U]) bool { return r.HostCommits }):
		n.finish(j.request, Reply[S]{Err: errHostCommits})
	case j.purpose == settling:
		n.joints.unsettled = append(n.joints.unsettled, j)
	case j.purpose == gathering:
		n.gather(j, replicas)
	default:
		n.awaitNeeds(j)
	}
}

// readyFor returns a request's objects, if the root can vouch for them now.
func (n *Node[S, U]) readyFor(j *joint[S, U]) (replicas []*replica[S, U], ready bool) {
	for _, p := range j.parts {
		replicas = append(replicas, n.replica(p.object))
	}
	if ready = n.leased() && n.now >= n.quiet && !slices.ContainsFunc(replicas, n.doubts); !ready {
		n.joints.queued = append(n.joints.queued, j)
	}
	return replicas, ready
}

// afterRounds calls f once the present states of some objects are settled: no
// proxy can answer a fresh or linearizable read with less.
func (n *Node[S, U]) afterRounds(replicas []*replica[S, U], f func()) {
	all := &round{waiting: 1, done: func(bool) { f() }}
	for _, r := range replicas {
		if len(r.rounds) > 0 {
			all.waiting++
			r.rounds = append(r.rounds, &objectRound{then: func(late bool) { n.settleRound(all, late) }})
		}
	}
	n.settleRound(all, false)
}

// settleAll answers settling requests. Those that come while one wait is under way
// share the next.
func (n *Node[S, U]) settleAll() {
	if waiting := n.joints.unsettled; len(waiting) > 0 && !n.joints.settling {
		n.joints.unsettled, n.joints.settling = nil, true
		n.afterRounds(slices.Concat(n.blocked, n.dirty), func() {
			for _, j := range waiting {
				_ = j.done(nil)
			}
			n.joints.settling = false
			n.settleAll()
		})
	}
}

// gather answers with the committed states, once no later read can miss them.
func (n *Node[S, U]) gather(j *joint[S, U], replicas []*replica[S, U]) {
	parts := make([]part[S, U], len(replicas))
	for i, r := range replicas {
		parts[i] = part[S, U]{r.id, r.deltaTo(r.snapshot, j.parts[i].from)}
	}
	n.afterRounds(replicas, func() { _ = j.done(parts) }) // the root's own deltas apply
}

// awaitNeeds orders a transaction once the versions that it names are settled.
func (n *Node[S, U]) awaitNeeds(j *joint[S, U]) {
	needed, err := n.needsOf(j)
	if err != nil {
		n.finish(j.request, Reply[S]{Err: asRefusal(err)})
		return
	}
	n.afterRounds(needed, func() {
		if replicas, ready := n.readyFor(j); ready && !j.request.done {
			n.proposeAll(j, replicas)
		}
	})
}

func (n *Node[S, U]) needsOf(j *joint[S, U]) (needed []*replica[S, U], err error) {
	if n.config.AdmitAll == nil {
		return nil, nil
	}
	var updates []U
	for _, p := range j.parts {
		updates = append(updates, p.updates[0])
	}
	marks, err := n.config.AdmitAll(updates)
	for _, m := range marks {
		switch r := n.replica(m.Object); {
		case r.HostCommits:
			return nil, errHostCommits
		case !r.includes(m.Version):
			return nil, &Refusal{RefusedNeed, fmt.Sprintf("it needs version %d of an object that is at %d, or on another history", m.Version.Number, r.Version.Number)}
		default:
			needed = append(needed, r)
		}
	}
	return needed, err
}

// proposeAll orders every part or none. They enter their pipelines in one step,
// so they share a batch, and the disk keeps them all or none.
func (n *Node[S, U]) proposeAll(j *joint[S, U], replicas []*replica[S, U]) {
	proposals := make([]*proposal[S, U], len(replicas))
	var refusal error
	for i, r := range replicas {
		p, err := n.draft(r, j.parts[i].updates[0])
		switch {
		case errors.Is(err, ErrApplied):
			n.repeatAll(j, replicas)
			return
		case err == nil && (r.HostCommits || r.tip().HostCommits || p.next.HostCommits):
			err = errHostCommits
		}
		if proposals[i] = p; refusal == nil {
			refusal = err
		}
	}
	if refusal != nil {
		n.finish(j.request, Reply[S]{Err: asRefusal(refusal), Stamp: n.clock})
		return
	}
	j.uncertain = true
	whole := &transaction[S, U]{joint: j, replicas: replicas, pending: len(replicas)}
	for i, r := range replicas {
		proposals[i].whole = whole
		r.pipeline = append(r.pipeline, proposals[i])
		n.queueWrite(r)
	}
}

// repeatAll answers a transaction that is here already, once the first copy is settled.
func (n *Node[S, U]) repeatAll(j *joint[S, U], replicas []*replica[S, U]) {
	j.uncertain = true
	hash, _ := n.config.Type.Identify(j.parts[0].updates[0])
	if slices.ContainsFunc(replicas[0].pipeline, func(p *proposal[S, U]) bool { return p.hash == hash }) {
		n.joints.queued = append(n.joints.queued, j) // its write may yet fail
		return
	}
	n.afterRounds(replicas, func() { n.finish(j.request, Reply[S]{Err: ErrApplied, Stamp: n.stamp()}) })
}

// A transaction ties together the proposals of a joint request.
type transaction[S, U any] struct {
	*joint[S, U]
	replicas []*replica[S, U]
	// pending counts the parts that are not yet acknowledged.
	pending int
}

// endPart records the outcome of one part. One that failed takes the others with
// it, and whatever was built on them.
func (n *Node[S, U]) endPart(t *transaction[S, U], err error) {
	if err == nil {
		if t.pending--; t.pending == 0 {
			_ = t.done(nil)
		}
		return
	}
	n.finish(t.request, Reply[S]{Err: err, Stamp: n.stamp()})
	for _, r := range t.replicas {
		if i := slices.IndexFunc(r.pipeline, func(p *proposal[S, U]) bool { return p.whole == t }); i >= 0 {
			n.failProposals(r, i, err)
		}
	}
}
