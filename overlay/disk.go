package overlay

import (
	"slices"
	"time"
)

// A disk tracks writes, which go out in numbered batches, one at a time. All
// that changes while a batch is being synced shares the next one.
type disk[S, U any] struct {
	started, finished uint64
	unsaved           []*replica[S, U] // for the next batch
	deletions         []ID
	writing           []written[S, U]
	deleting          []ID
	// failed holds the objects to write or delete again, at the next beat.
	failed []ID
	// afterWriting and afterNext run when that batch has finished.
	afterWriting, afterNext []func()
}

// written is one replica's part in the batch being synced.
type written[S, U any] struct {
	replica   *replica[S, U]
	committed snapshot[S]
	proposals int // how much of the root's pipeline it covers
}

// storage is a replica's standing with the disk. A state is shown to clients
// only once it is saved, so that a restart cannot take this proxy back.
type storage[S, U any] struct {
	saved snapshot[S]
	batch uint64 // the one that saves the newest state
	// steps lead from the last batch's state to the newest, unless jumped is set.
	steps  []Step[U]
	jumped bool
	// unsavedLineage is the way to the last whole state, until that is saved.
	unsavedLineage []Step[U]
	// lastBatch is the last that has a part for the replica, of whatever kind.
	lastBatch uint64
	// saveFailed is set while the disk may hold another state. A proxy with a
	// full disk goes on serving.
	saveFailed bool
	shown      shown
}

// shown is the last Copy that the caller was given.
type shown struct {
	version            Version
	subscribed, trails bool
	asOf               time.Duration
}

// save puts the replica's state, which some steps have led to, in the next batch.
func (n *Node[S, U]) save(r *replica[S, U], steps []Step[U]) {
	r.steps = append(r.steps, steps...)
	r.batch = n.disk.started + 1
	n.queueWrite(r)
}

// saveWhole is save for a state that came whole.
func (n *Node[S, U]) saveWhole(r *replica[S, U], lineage []Step[U]) {
	r.unsavedLineage = slices.Concat(r.steps, lineage)
	r.steps = nil
	r.jumped = true
	n.save(r, nil)
}

func (n *Node[S, U]) queueWrite(r *replica[S, U]) {
	if next := n.disk.started + 1; r.lastBatch != next {
		r.lastBatch = next
		n.disk.unsaved = append(n.disk.unsaved, r)
	}
}

func (n *Node[S, U]) isSaved(r *replica[S, U]) bool { return r.batch <= n.disk.finished }

// atRest reports whether the disk has nothing more to say about the replica.
func (n *Node[S, U]) atRest(r *replica[S, U]) bool { return r.lastBatch <= n.disk.finished }

// afterBatch runs f once that batch has finished.
func (n *Node[S, U]) afterBatch(batch uint64, f func()) {
	switch d := &n.disk; {
	case batch <= d.finished:
		f()
	case batch == d.started:
		d.afterWriting = append(d.afterWriting, f)
	default:
		d.afterNext = append(d.afterNext, f)
	}
}

// afterSaves runs f once everything installed so far is saved.
func (n *Node[S, U]) afterSaves(f func()) {
	batch := n.disk.started
	if len(n.disk.unsaved) > 0 {
		batch++
	}
	n.afterBatch(batch, f)
}

// startWrite starts the next batch, if it can. It reports whether that turned
// out to be empty, and so has finished already.
func (n *Node[S, U]) startWrite() (finished bool) {
	d := &n.disk
	if d.started > d.finished || len(d.unsaved)+len(d.deletions) == 0 {
		return false
	}
	if n.root {
		n.retryWrites() // or a crash could find half of a failed transaction undone
	}
	slices.SortFunc(d.deletions, compareIDs)
	for _, id := range slices.Compact(d.deletions) {
		if r := n.replicas[id]; r == nil || !r.held() && n.atRest(r) {
			d.deleting = append(d.deleting, id)
			n.out.Writes = append(n.out.Writes, Write[S, U]{Object: id, Delete: true})
		}
	}
	for _, r := range d.unsaved {
		if w, needed := n.nextWrite(r); needed {
			n.out.Writes = append(n.out.Writes, w)
		}
	}
	d.unsaved, d.deletions = emptied(d.unsaved), nil
	d.afterWriting, d.afterNext = d.afterNext, nil
	d.started++
	if len(n.out.Writes) > 0 {
		return false
	}
	n.finishWrite(nil)
	return true
}

// retryWrites puts right what failed writes may have left on the disk: an old
// state or, at the root, an update that was never committed.
func (n *Node[S, U]) retryWrites() {
	d := &n.disk
	for _, id := range d.failed {
		_, floored := n.cache.floors[id]
		switch r := n.replicas[id]; {
		case r != nil && r.saveFailed:
			n.queueWrite(r)
		case !floored:
			d.deletions = append(d.deletions, id)
		}
	}
	d.failed = nil
}

// nextWrite moves a replica into the batch that is starting. At the root the
// batch also holds the proposals that it will commit.
func (n *Node[S, U]) nextWrite(r *replica[S, U]) (w Write[S, U], needed bool) {
	part := written[S, U]{replica: r, committed: r.snapshot}
	w = Write[S, U]{Object: r.id, State: r.state, Steps: r.steps}
	if n.root {
		part.proposals = len(r.pipeline)
		for _, p := range r.pipeline {
			w.State, w.Steps = p.next.state, append(w.Steps, p.step)
		}
	}
	needed = r.jumped || r.saveFailed || len(w.Steps) > 0
	switch {
	case !r.held() && part.proposals == 0:
		w = Write[S, U]{Object: r.id, Delete: true}
	case r.jumped:
		w.Lineage = slices.Concat(r.unsavedLineage, w.Steps)
		w.Steps = nil
	case r.saveFailed:
		w.Lineage = r.recentSteps()
	}
	r.steps, r.jumped = nil, false
	n.disk.writing = append(n.disk.writing, part)
	return w, needed
}

// Written reports that the last Writes are on disk, or why they may not be.
func (n *Node[S, U]) Written(err error) {
	n.input()
	n.finishWrite(err)
}

func (n *Node[S, U]) finishWrite(err error) {
	d := &n.disk
	d.finished = d.started
	for _, part := range d.writing {
		r := part.replica
		r.saved, r.saveFailed = part.committed, err != nil
		n.touch(r)
		if err != nil {
			d.failed = append(d.failed, r.id)
		} else if !r.jumped {
			r.unsavedLineage = nil
		}
		switch {
		case part.proposals == 0:
		case err != nil:
			n.failProposals(r, 0, storageError(err))
		default:
			n.commitWritten(r, part.proposals)
		}
	}
	if err != nil {
		d.failed = append(d.failed, d.deleting...)
	}
	d.writing, d.deleting = emptied(d.writing), nil
	waiting := d.afterWriting
	d.afterWriting = nil
	for _, f := range waiting {
		f()
	}
}

// publish tells the caller what it may serve by itself, if that has changed.
// Trust in a copy is withdrawn at once, but given only when the state that
// earned it is saved.
func (n *Node[S, U]) publish(r *replica[S, U]) {
	if r.saved.Version.Number == 0 {
		return
	}
	earned := r.fedBatch <= n.disk.finished
	next := shown{r.saved.Version, n.current(r) && earned, r.trails && earned, r.shown.asOf}
	if n.isSaved(r) {
		next.asOf = r.asOf
	}
	if next != r.shown {
		r.shown = next
		n.out.Copies = append(n.out.Copies, Copy[S]{
			Object: r.id, State: r.saved.state, Subscribed: next.subscribed, Trailing: next.trails, AsOf: next.asOf,
			Epoch: r.saved.epoch,
		})
	}
}
