package overlay

import (
	"slices"
	"time"
)

// A disk tracks writes, which go out in numbered batches, one at a time. All
// that changes while a batch is being synced shares the next one.
type disk[S, U any] struct {
	*core[S, U]
	cache     *cache[S, U]
	copies    *copies[S, U]
	interests *interests[S, U]
	updates   *updates[S, U]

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
	// trustedBatch saves the state with which pushes, or hosting, began.
	trustedBatch uint64
	// saveFailed is set while the disk may hold another state. A proxy with a
	// full disk goes on serving.
	saveFailed bool
	shown      shown
}

// shown is the last Copy that the caller was given.
type shown struct {
	version                Version
	subscribed, lagBounded bool
	asOf                   time.Duration
}

func newStorage[S, U any]() storage[S, U] { return storage[S, U]{shown: shown{asOf: never}} }

// markSaved says that the disk holds the replica's state.
func (r *replica[S, U]) markSaved() { r.saved = r.snapshot }

// trustOnceSaved keeps the copy from being shown as current until its present state is saved.
func (s *storage[S, U]) trustOnceSaved() { s.trustedBatch = s.batch }

func (s *storage[S, U]) savingBatch() uint64 { return s.batch }
func (s *storage[S, U]) diskIsBehind() bool  { return s.saveFailed }
func (s *storage[S, U]) wasShown() bool      { return s.shown.version.Number > 0 }

// recentSteps returns the steps to the copy that the disk may not have yet.
func (r *replica[S, U]) recentSteps() []Step[U] {
	steps := slices.Clone(r.unsavedLineage)
	for _, s := range r.log.steps {
		steps = append(steps, s.Step)
	}
	return steps
}

// save puts the replica's state, which some steps have led to, in the next batch.
func (d *disk[S, U]) save(r *replica[S, U], steps []Step[U]) {
	r.steps = append(r.steps, steps...)
	r.batch = d.started + 1
	d.queueWrite(r)
}

// saveWhole is save for a state that came whole.
func (d *disk[S, U]) saveWhole(r *replica[S, U], lineage []Step[U]) {
	r.unsavedLineage = slices.Concat(r.steps, lineage)
	r.steps = nil
	r.jumped = true
	d.save(r, nil)
}

func (d *disk[S, U]) queueWrite(r *replica[S, U]) {
	if next := d.started + 1; r.lastBatch != next {
		r.lastBatch = next
		d.unsaved = append(d.unsaved, r)
	}
}

func (d *disk[S, U]) isSaved(r *replica[S, U]) bool { return r.batch <= d.finished }

// atRest reports whether the disk has nothing more to say about the replica.
func (d *disk[S, U]) atRest(r *replica[S, U]) bool { return r.lastBatch <= d.finished }

func (d *disk[S, U]) hasFinished(batch uint64) bool { return batch <= d.finished }

// remove deletes an object in the next batch, unless it has come back by then.
func (d *disk[S, U]) remove(id ID) { d.deletions = append(d.deletions, id) }

// afterRemoval runs f once an object that is being deleted has been.
func (d *disk[S, U]) afterRemoval(id ID, f func()) {
	switch {
	case slices.Contains(d.deletions, id):
		d.afterBatch(d.started+1, f)
	case slices.Contains(d.deleting, id):
		d.afterBatch(d.started, f)
	default:
		f()
	}
}

// saveWithheld saves a copy that [disk.nextWrite] kept from the disk, once it may be shown.
func (d *disk[S, U]) saveWithheld(r *replica[S, U]) {
	if r.jumped && d.atRest(r) && !d.interests.outrun(r) {
		d.save(r, nil)
	}
}

// afterSave runs f once the replica's present state is saved.
func (d *disk[S, U]) afterSave(r *replica[S, U], f func()) { d.afterBatch(r.batch, f) }

// afterBatch runs f once that batch has finished.
func (d *disk[S, U]) afterBatch(batch uint64, f func()) {
	switch {
	case batch <= d.finished:
		f()
	case batch == d.started:
		d.afterWriting = append(d.afterWriting, f)
	default:
		d.afterNext = append(d.afterNext, f)
	}
}

// afterSaves runs f once everything installed so far is saved.
func (d *disk[S, U]) afterSaves(f func()) {
	batch := d.started
	if len(d.unsaved) > 0 {
		batch++
	}
	d.afterBatch(batch, f)
}

// startWrite starts the next batch, if it can. It reports whether that turned
// out to be empty, and so has finished already.
func (d *disk[S, U]) startWrite() (finished bool) {
	if d.started > d.finished || len(d.unsaved)+len(d.deletions) == 0 {
		return false
	}
	if d.root {
		d.retryWrites() // or a crash could find half of a failed transaction undone
	}
	slices.SortFunc(d.deletions, compareIDs)
	for _, id := range slices.Compact(d.deletions) {
		if r := d.replicas[id]; r == nil || !r.held() && d.atRest(r) || d.interests.outrun(r) {
			d.deleting = append(d.deleting, id)
			d.out.Writes = append(d.out.Writes, Write[S, U]{Object: id, Delete: true})
		}
	}
	for _, r := range d.unsaved {
		if w, needed := d.nextWrite(r); needed {
			d.out.Writes = append(d.out.Writes, w)
		}
	}
	d.unsaved, d.deletions = emptied(d.unsaved), nil
	d.afterWriting = d.afterNext
	d.afterNext = nil
	d.started++
	if len(d.out.Writes) > 0 {
		return false
	}
	d.finishWrite(nil)
	return true
}

// retryWrites puts right what failed writes may have left on the disk: an old
// state or, at the root, an update that was never committed.
func (d *disk[S, U]) retryWrites() {
	for _, id := range d.failed {
		switch r := d.replicas[id]; {
		case r != nil && r.saveFailed:
			d.queueWrite(r)
		case d.cache.floorOf(id) == 0:
			d.remove(id)
		}
	}
	d.failed = nil
}

// nextWrite moves a replica into the batch that is starting. At the root the
// batch also holds the proposals that it will commit.
func (d *disk[S, U]) nextWrite(r *replica[S, U]) (w Write[S, U], needed bool) {
	if d.interests.outrun(r) { // a restart would show it
		r.jumped = true
		d.writing = append(d.writing, written[S, U]{replica: r, committed: r.saved})
		// A needless deletion would undo what the disk has prepared for the copy.
		return Write[S, U]{Object: r.id, Delete: true}, r.saveFailed
	}
	part := written[S, U]{replica: r, committed: r.snapshot}
	w = Write[S, U]{Object: r.id, State: r.state, Steps: r.steps}
	if d.root {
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
		if d.root || r.wasShown() { // a first copy keeps them, since the disk may have prepared their start
			w.Steps = nil
		}
	case r.saveFailed:
		w.Lineage = r.recentSteps()
	}
	r.steps, r.jumped = nil, false
	d.writing = append(d.writing, part)
	return w, needed
}

// Written reports that the last Writes are on disk, or why they may not be.
func (n *Node[S, U]) Written(err error) {
	n.input()
	n.disk.finishWrite(err)
}

func (d *disk[S, U]) finishWrite(err error) {
	d.finished = d.started
	for _, part := range d.writing {
		r := part.replica
		r.saved = part.committed
		r.saveFailed = err != nil
		d.touch(r)
		if err != nil {
			d.failed = append(d.failed, r.id)
		} else if !r.jumped {
			r.unsavedLineage = nil
		}
		switch {
		case part.proposals == 0:
		case err != nil:
			d.updates.failProposals(r, 0, storageError(err))
		default:
			d.updates.commitWritten(r, part.proposals)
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
func (d *disk[S, U]) publish(r *replica[S, U]) {
	if r.saved.Version.Number == 0 {
		return
	}
	earned := d.hasFinished(r.trustedBatch)
	next := shown{r.saved.Version, d.copies.current(r) && earned, r.lagBounded && earned, r.shown.asOf}
	if d.isSaved(r) {
		next.asOf = r.asOf
	}
	if next != r.shown {
		r.shown = next
		d.out.Copies = append(d.out.Copies, Copy[S]{
			Object: r.id, State: r.saved.state, Subscribed: next.subscribed, Trailing: next.lagBounded, AsOf: next.asOf,
			Epoch: r.saved.epoch,
		})
	}
}
