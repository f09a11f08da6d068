package overlay

import (
	"errors"
	"fmt"
	"slices"
)

// decide does what a request for several objects asks of the root, or queues it again.
func (tx *transactions[S, U]) decide(j *multiRequest[S, U]) {
	replicas, ready := tx.readyFor(j)
	switch {
	case !ready:
	case slices.ContainsFunc(replicas, func(r *replica[S, U]) bool { return r.HostCommits }):
		tx.requests.finish(j.request, Reply[S]{Err: errHostCommits})
	case j.purpose == settling && tx.leases.mayBeReplaced():
		// The next leader may be showing what is being written here.
		tx.disk.afterSaves(func() { tx.unsettled = append(tx.unsettled, j) })
	case j.purpose == settling:
		tx.unsettled = append(tx.unsettled, j)
	case j.purpose == gathering:
		tx.gather(j, replicas)
	default:
		tx.awaitNeeds(j)
	}
}

// readyFor returns a request's objects, if the root can vouch for them now.
func (tx *transactions[S, U]) readyFor(j *multiRequest[S, U]) (replicas []*replica[S, U], ready bool) {
	for _, p := range j.parts {
		replicas = append(replicas, tx.replica(p.object))
	}
	ready = tx.leases.leased() && !tx.leases.awaitingOld() &&
		!slices.ContainsFunc(replicas, tx.recovery.mayBeBehind)
	if !ready {
		tx.queued = append(tx.queued, j)
	}
	return replicas, ready
}

// afterRounds calls f once the present states of some objects are settled: no
// proxy can answer a fresh or linearizable read with less.
func (tx *transactions[S, U]) afterRounds(replicas []*replica[S, U], f func()) {
	all := &round{waiting: 1, done: func(bool) { f() }}
	for _, r := range replicas {
		if len(r.rounds) > 0 {
			all.waiting++
			r.rounds = append(r.rounds, &objectRound{then: func(late bool) { tx.pushes.countDown(all, late) }})
		}
	}
	tx.pushes.countDown(all, false)
}

// settleAll answers settling requests. Those that come while one wait is under way
// share the next.
func (tx *transactions[S, U]) settleAll() {
	if waiting := tx.unsettled; len(waiting) > 0 && !tx.settling {
		tx.unsettled = nil
		tx.settling = true
		tx.afterRounds(slices.Concat(tx.blocked, tx.dirty), func() {
			for _, j := range waiting {
				_ = j.done(nil)
			}
			tx.settling = false
			tx.settleAll()
		})
	}
}

// gather answers with the committed states, once no later read can miss them.
func (tx *transactions[S, U]) gather(j *multiRequest[S, U], replicas []*replica[S, U]) {
	parts := make([]part[S, U], len(replicas))
	for i, r := range replicas {
		parts[i] = part[S, U]{r.id, r.deltaTo(r.snapshot, j.parts[i].from)}
	}
	tx.afterRounds(replicas, func() { _ = j.done(parts) }) // the root's own deltas apply
}

// awaitNeeds orders a transaction once the versions that it names are settled.
func (tx *transactions[S, U]) awaitNeeds(j *multiRequest[S, U]) {
	needed, err := tx.needsOf(j)
	if err != nil {
		tx.requests.finish(j.request, Reply[S]{Err: asRefusal(err)})
		return
	}
	tx.afterRounds(needed, func() {
		if replicas, ready := tx.readyFor(j); ready && !j.request.done {
			tx.proposeAll(j, replicas)
		}
	})
}

func (tx *transactions[S, U]) needsOf(j *multiRequest[S, U]) (needed []*replica[S, U], err error) {
	if tx.config.AdmitAll == nil {
		return nil, nil
	}
	var updates []U
	for _, p := range j.parts {
		updates = append(updates, p.updates[0])
	}
	marks, err := tx.config.AdmitAll(updates)
	for _, m := range marks {
		switch r := tx.replica(m.Object); {
		case r.HostCommits:
			return nil, errHostCommits
		case !r.includes(m.Version):
			return nil, &Refusal{RefusedNeed, fmt.Sprintf(
				"it needs version %d of an object that is at %d, or on another history",
				m.Version.Number, r.Version.Number)}
		default:
			needed = append(needed, r)
		}
	}
	return needed, err
}

// proposeAll orders every part or none. They enter their pipelines in one step,
// so they share a batch, and the disk keeps them all or none.
func (tx *transactions[S, U]) proposeAll(j *multiRequest[S, U], replicas []*replica[S, U]) {
	proposals := make([]*proposal[S, U], len(replicas))
	var refusal error
	for i, r := range replicas {
		p, err := tx.updates.draft(r, j.parts[i].updates[0])
		switch {
		case errors.Is(err, ErrApplied):
			tx.repeatAll(j, replicas)
			return
		case err == nil && (r.HostCommits || r.tip().HostCommits || p.next.HostCommits):
			err = errHostCommits
		}
		proposals[i] = p
		if refusal == nil {
			refusal = err
		}
	}
	if refusal != nil {
		tx.requests.finish(j.request, Reply[S]{Err: asRefusal(refusal), Stamp: tx.clock})
		return
	}
	j.uncertain = true
	whole := &transaction[S, U]{multiRequest: j, replicas: replicas, pending: len(replicas)}
	for i, r := range replicas {
		proposals[i].whole = whole
		r.pipeline = append(r.pipeline, proposals[i])
		tx.disk.queueWrite(r)
	}
}

// repeatAll answers a transaction that is here already, once the first copy is settled.
func (tx *transactions[S, U]) repeatAll(j *multiRequest[S, U], replicas []*replica[S, U]) {
	j.uncertain = true
	hash, _ := tx.config.Type.Identify(j.parts[0].updates[0])
	if slices.ContainsFunc(replicas[0].pipeline, func(p *proposal[S, U]) bool { return p.hash == hash }) {
		tx.queued = append(tx.queued, j) // its write may yet fail
		return
	}
	tx.afterRounds(replicas, func() { tx.requests.finish(j.request, Reply[S]{Err: ErrApplied, Stamp: tx.stamp()}) })
}

// A transaction ties together the proposals of one request.
type transaction[S, U any] struct {
	*multiRequest[S, U]
	replicas []*replica[S, U]
	// pending counts the parts that are not yet acknowledged.
	pending int
}

// endPart records the outcome of one part. One that failed takes the others with
// it, and whatever was built on them.
func (tx *transactions[S, U]) endPart(t *transaction[S, U], err error) {
	if err == nil {
		t.pending--
		if t.pending == 0 {
			_ = t.done(nil)
		}
		return
	}
	tx.requests.finish(t.request, Reply[S]{Err: err, Stamp: tx.stamp()})
	for _, r := range t.replicas {
		if i := slices.IndexFunc(r.pipeline, func(p *proposal[S, U]) bool { return p.whole == t }); i >= 0 {
			tx.updates.failProposals(r, i, err)
		}
	}
}
