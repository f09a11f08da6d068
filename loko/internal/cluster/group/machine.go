package group

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"maps"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/store"
)

// An Inheritance is all that one root passes to the next.
type Inheritance struct {
	// Term counts the reigns, this one included.
	Term uint32
	// LongestLease is the longest that any earlier root has given.
	LongestLease time.Duration
	States       map[keyspace.ID]*keyspace.State
	// Heads are those of the latest changes, which a new leader may not have been
	// pushed. Snapshots leave them out.
	Heads []lineage.Link
}

// recentHeads is how many heads, of all keyspaces together, are sure to be inherited.
const recentHeads = 8192

func (i Inheritance) size() (bytes int64) {
	for _, state := range i.States {
		bytes += state.Tree().Size() + stateOverhead
	}
	return bytes
}

// stateOverhead is about the size of a signed head.
const stateOverhead = 320

// applied is the result of one entry.
type applied struct {
	inherited Inheritance
	err       error
}

// A machine is what the log adds up to. Its [sequencer] feeds it.
type machine struct {
	held func(keyspace.ID) *keyspace.State
	// failed is told of an entry or a snapshot that cannot be applied.
	failed func(error)
	// applied is [Config.Applied].
	applied func(*keyspace.State, []*keyspace.Change, time.Time)

	mu  sync.Mutex
	sum Inheritance
	// expected holds the leader's batch in flight.
	expected []store.Write
	// broken is set once an entry could not be applied. The member must never
	// lead with a state that has a gap.
	broken error
}

func newMachine(held func(keyspace.ID) *keyspace.State) *machine {
	return &machine{
		held: held, failed: func(error) {},
		sum: Inheritance{States: map[keyspace.ID]*keyspace.State{}},
	}
}

func (m *machine) state(id keyspace.ID) *keyspace.State {
	if s := m.sum.States[id]; s != nil {
		return s
	}
	return keyspace.Empty(id)
}

// expect notes a batch, so that the leader need not compute its states again.
// It returns the batch without any changes that do not follow the log.
func (m *machine) expect(writes []store.Write) (batch []store.Write) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, w := range writes {
		if w.State == nil || w.State.Version() == 0 {
			continue // the root evicts nothing
		}
		if len(w.Changes) > 0 && w.Changes[0].Head().Previous != m.state(w.ID).History() {
			w.Changes = nil
		}
		batch = append(batch, w)
	}
	m.expected = batch
	return batch
}

// lead begins a leadership.
func (m *machine) lead(lease time.Duration) applied {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.sum.Term++
	inherited := m.copy()
	m.sum.LongestLease = max(m.sum.LongestLease, lease)
	return applied{inherited, m.broken}
}

// commit applies the batch of an entry.
func (m *machine) commit(entry *raft.Log, b batch) applied {
	m.mu.Lock()
	err := m.broken
	if err == nil {
		err = m.applyWrites(b, entry.AppendedAt)
	}
	m.mu.Unlock()
	if err != nil {
		return m.fail(entry.Index, err)
	}
	return applied{}
}

// fail records the first entry that cannot be applied.
func (m *machine) fail(index uint64, err error) applied {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.broken == nil {
		m.broken = fmt.Errorf("entry %d cannot be applied: %w", index, err)
		m.failed(m.broken)
	}
	return applied{err: m.broken}
}

func (m *machine) applyWrites(b batch, at time.Time) error {
	for i := range b.Count {
		var expected store.Write
		if int64(i) < int64(len(m.expected)) {
			expected = m.expected[i]
		}
		w, err := b.readWrite(expected.Changes)
		if err == nil && w.State == nil {
			w.State, err = m.follow(w.ID, w.Changes, expected.State)
		}
		if err != nil {
			return err
		}
		if m.applied != nil {
			m.applied(m.state(w.ID), w.Changes, at)
		}
		m.sum.States[w.ID] = w.State
		m.noteHeads(w.Changes)
	}
	m.expected = nil
	return nil
}

func (m *machine) noteHeads(changes []*keyspace.Change) {
	for _, c := range changes {
		m.sum.Heads = append(m.sum.Heads, lineage.LinkOf(c))
	}
	if extra := len(m.sum.Heads) - recentHeads; extra > 0 {
		m.sum.Heads = m.sum.Heads[extra:]
	}
}

func (m *machine) follow(
	id keyspace.ID, changes []*keyspace.Change, expected *keyspace.State,
) (state *keyspace.State, err error) {
	history := changes[len(changes)-1].Head().History()
	for _, known := range []*keyspace.State{expected, m.held(id)} {
		if known != nil && known.ID() == id && known.History() == history {
			return known, nil
		}
	}
	state = m.state(id)
	for _, c := range changes {
		if state, err = state.Apply(c); err != nil {
			return nil, err
		}
	}
	return state, nil
}

func (m *machine) copy() Inheritance {
	inherited := m.sum
	inherited.States = maps.Clone(m.sum.States)
	return inherited // Heads is only ever appended to
}

func (m *machine) snapshot() applied {
	m.mu.Lock()
	defer m.mu.Unlock()
	return applied{m.copy(), m.broken}
}

// readSnapshot reads a snapshot up to its notes.
func (m *machine) readSnapshot(r io.Reader) (Inheritance, error) {
	h, err := readHeader(r)
	if err != nil {
		return Inheritance{}, err
	}
	next := newMachine(m.held)
	if err := next.applyWrites(batch{header: h, body: r}, time.Time{}); err != nil {
		return Inheritance{}, err
	}
	for id, state := range next.sum.States {
		if held := m.held(id); held.History() == state.History() {
			next.sum.States[id] = held
		}
	}
	return Inheritance{Term: h.Term, LongestLease: h.Lease, States: next.sum.States}, nil
}

func (m *machine) restore(inherited Inheritance) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.sum, m.broken = inherited, nil
}

// persist writes a snapshot.
func (i Inheritance) persist(sink raft.SnapshotSink, n notes) error {
	w := bufio.NewWriter(sink)
	err := header{kindSnapshot, i.Term, i.LongestLease, uint32(len(i.States))}.write(w)
	for id, state := range i.States {
		if err == nil {
			err = writeWrite(w, store.Write{ID: id, State: state})
		}
	}
	if err := errors.Join(err, n.write(w), w.Flush()); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}
