package overlay

import (
	"fmt"
	"slices"
	"time"
)

// Bounds on the logs of recent updates. A neighbour that is further behind is
// sent a whole state, and an older update is not recognised if it comes again.
const (
	maxLogSteps    = 256
	maxLogBytes    = 4 << 20
	maxAllLogBytes = 64 << 20
)

// copies brings replicas up to date, and says how far each can be trusted.
type copies[S, U any] struct {
	*core[S, U]
	disk     *disk[S, U]
	leases   *leases[S, U]
	recovery *recovery[S, U]

	logBytes int64 // of all replicas together
}

// A delta brings a neighbour up to date: a whole state, or the updates that
// follow a version. With no updates it is the paper's "same".
type delta[S, U any] struct {
	whole bool
	state S
	// from is where the updates start. With a whole state it is only a hint of
	// what the neighbour holds.
	from    Version
	updates []U
	// lineage is the verified way to a whole state that came over a link, and
	// unsaved is what the sender's disk may lack of it.
	lineage, unsaved []Step[U]
}

func (d delta[S, U]) empty() bool { return !d.whole && len(d.updates) == 0 }

// A log holds the steps that led to a replica's state.
type log[U any] struct {
	steps []loggedStep[U]
	bytes int64
}

type loggedStep[U any] struct {
	Step[U]
	hash Hash
	size int64
	at   time.Duration // when it was applied here
}

func (l *log[U]) has(hash Hash) bool {
	return slices.ContainsFunc(l.steps, func(s loggedStep[U]) bool { return s.hash == hash })
}

// position returns the index of the step that starts from a version, or -1.
func (l *log[U]) position(v Version) int {
	return slices.IndexFunc(l.steps, func(s loggedStep[U]) bool { return s.From.is(v) })
}

// from returns the step that starts from a version number.
func (l *log[U]) from(number uint64) (*loggedStep[U], bool) {
	if len(l.steps) == 0 || number < l.steps[0].From.Number || number-l.steps[0].From.Number >= uint64(len(l.steps)) {
		return nil, false
	}
	return &l.steps[number-l.steps[0].From.Number], true
}

func (cp *copies[S, U]) record(r *replica[S, U], s Step[U]) {
	hash, size := cp.config.Type.Identify(s.Update)
	l := &r.log
	l.steps = append(l.steps, loggedStep[U]{s, hash, size, cp.now})
	l.bytes += size
	cp.logBytes += size
	for len(l.steps) > maxLogSteps || l.bytes > maxLogBytes || len(l.steps) > 1 && cp.logBytes > maxAllLogBytes {
		l.bytes -= l.steps[0].size
		cp.logBytes -= l.steps[0].size
		l.steps[0] = loggedStep[U]{}
		l.steps = l.steps[1:]
	}
}

func (cp *copies[S, U]) clearLog(r *replica[S, U]) {
	cp.logBytes -= r.log.bytes
	r.log = log[U]{}
}

// deltaTo returns what takes a neighbour from the version it has to target,
// which is the replica's state or an earlier one.
func (r *replica[S, U]) deltaTo(target snapshot[S], have Version) delta[S, U] {
	if have.is(target.Version) {
		return delta[S, U]{from: have}
	}
	steps := r.log.steps
	position := func(v Version) int {
		if v == r.Version {
			return len(steps)
		}
		return r.log.position(v)
	}
	start, end := position(have), position(target.Version)
	if start < 0 || end < start {
		return delta[S, U]{whole: true, state: target.state, from: have}
	}
	d := delta[S, U]{from: have}
	for _, s := range steps[start:end] {
		d.updates = append(d.updates, s.Update)
	}
	return d
}

// catchUpFrom is deltaTo for a child that may be ahead. That one is told our
// version, so that it can check that it is on our branch.
func (r *replica[S, U]) catchUpFrom(have Version) delta[S, U] {
	if have.Number > r.Version.Number {
		return delta[S, U]{from: r.Version}
	}
	return r.deltaTo(r.snapshot, have)
}

// replay applies to base those of a delta's updates that it lacks.
func (cp *copies[S, U]) replay(base snapshot[S], d delta[S, U]) (snapshot[S], []Step[U], error) {
	if d.from.Number > base.Version.Number {
		return base, nil, errGap
	}
	known := base.Version.Number - d.from.Number
	if known == 0 && !d.from.is(base.Version) {
		return base, nil, errFork
	}
	var steps []Step[U]
	for _, u := range d.updates[min(known, uint64(len(d.updates))):] {
		state, err := cp.config.Type.Apply(base.state, u)
		if err != nil {
			return base, nil, fmt.Errorf("the neighbour sent a bad update: %w", err)
		}
		steps = append(steps, Step[U]{base.Version, u})
		base = cp.describe(state)
	}
	return base, steps, nil
}

// absorb verifies a delta, and installs and saves what is new in it. A state
// that is no newer replaces the copy only if overrule is set and the copy may
// hold updates that were lost before they reached the root.
func (cp *copies[S, U]) absorb(r *replica[S, U], d delta[S, U], overrule bool) error {
	if !d.whole {
		next, steps, err := cp.replay(r.snapshot, d)
		if err == nil && len(steps) > 0 {
			if cp.isUncommitted(r, next) {
				return errUncommitted
			}
			cp.install(r, next, steps)
			cp.disk.save(r, steps)
		}
		return err
	}
	next := cp.describe(d.state)
	switch {
	case r.supersedes(next):
		return nil
	case overrule && r.HostCommits:
	case next.Version.Number == r.Version.Number:
		return errFork
	case next.Version.Number < r.Version.Number:
		return nil
	case cp.isUncommitted(r, next):
		return errUncommitted
	default:
		if err := cp.config.Type.Succeeds(next.state, r.state); err != nil {
			return fmt.Errorf("the neighbour sent a bad state: %w", err)
		}
	}
	cp.install(r, next, nil)
	cp.disk.saveWhole(r, d.lineage)
	return nil
}

// supersedes reports whether the copy is a state, or the root committed what led
// from that to the copy. The sender of such a state is just behind.
func (r *replica[S, U]) supersedes(other snapshot[S]) bool {
	return other.Version.is(r.Version) || !other.HostCommits && r.log.position(other.Version) >= 0
}

// isUncommitted reports whether a child offers the root a state that only the root
// could have committed, such as one with half of a transaction in it.
func (cp *copies[S, U]) isUncommitted(r *replica[S, U], next snapshot[S]) bool {
	return cp.root && (!r.HostCommits || !next.HostCommits)
}

// install makes next the replica's state. Without steps its past is unknown.
func (cp *copies[S, U]) install(r *replica[S, U], next snapshot[S], steps []Step[U]) {
	next.epoch = r.epoch
	if len(steps) == 0 {
		cp.clearLog(r)
		next.epoch++
	}
	for _, s := range steps {
		cp.record(r, s)
	}
	if r.held() {
		if next.Version.Number > r.Version.Number {
			cp.demand(r).writes += float64(next.Version.Number - r.Version.Number)
		}
		if next.HostCommits && !r.HostCommits {
			r.subscribersEnd = cp.now + plusDrift(cp.leases.length())
		}
	}
	r.snapshot = next
	r.installed = cp.now
	r.written = cp.stamp()
	cp.touch(r)
}
