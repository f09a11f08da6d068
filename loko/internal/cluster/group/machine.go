package group

import (
	"bufio"
	"bytes"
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

// A machine is what the log adds up to. It implements [raft.FSM].
type machine struct {
	held func(keyspace.ID) *keyspace.State
	// overgrown is signalled when the log is due for compaction.
	overgrown chan struct{}
	// failed is told of an entry or a snapshot that cannot be applied.
	failed func(error)
	// applied is [Config.Applied].
	applied func(*keyspace.State, []*keyspace.Change, time.Time)

	mu    sync.Mutex
	sum   Inheritance
	tally tally
	// expected holds the states of the leader's batch in flight.
	expected map[keyspace.ID]*keyspace.State
	// broken is set once an entry could not be applied. The member must never
	// lead with a state that has a gap.
	broken error
}

func newMachine(held func(keyspace.ID) *keyspace.State) *machine {
	return &machine{
		held: held, overgrown: make(chan struct{}, 1), failed: func(error) {},
		sum: Inheritance{States: map[keyspace.ID]*keyspace.State{}},
	}
}

func (m *machine) state(id keyspace.ID) *keyspace.State {
	if s := m.sum.States[id]; s != nil {
		return s
	}
	return keyspace.Empty(id)
}

// expect notes a batch's states, so that the leader need not compute them again.
// It returns the batch without any changes that do not follow the log.
func (m *machine) expect(writes []store.Write) (batch []store.Write) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.expected = map[keyspace.ID]*keyspace.State{}
	for _, w := range writes {
		if w.State == nil || w.State.Version() == 0 {
			continue // the root evicts nothing
		}
		if len(w.Changes) > 0 && w.Changes[0].Head().Previous != m.state(w.ID).History() {
			w.Changes = nil
		}
		m.expected[w.ID], batch = w.State, append(batch, w)
	}
	return batch
}

func (m *machine) Apply(entry *raft.Log) any {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.broken != nil {
		return applied{err: m.broken}
	}
	if m.tally.add(entry) && len(m.overgrown) == 0 {
		m.overgrown <- struct{}{}
	}
	r := bytes.NewReader(entry.Data)
	h, err := readHeader(r)
	switch {
	case err != nil:
	case h.Kind == kindLead:
		m.sum.Term++
		inherited := m.copy()
		m.sum.LongestLease = max(m.sum.LongestLease, h.Lease)
		return applied{inherited: inherited}
	case h.Term != m.sum.Term:
		return applied{err: errors.New("another leadership has begun")}
	default:
		err = m.applyWrites(r, h.Count, entry.AppendedAt)
	}
	if err != nil {
		m.broken = fmt.Errorf("entry %d cannot be applied: %w", entry.Index, err)
		m.failed(m.broken)
	}
	return applied{err: m.broken}
}

func (m *machine) applyWrites(r io.Reader, count uint32, at time.Time) error {
	for range count {
		w, err := readWrite(r)
		if err == nil && w.State == nil {
			w.State, err = m.follow(w.ID, w.Changes)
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

func (m *machine) follow(id keyspace.ID, changes []*keyspace.Change) (state *keyspace.State, err error) {
	history := changes[len(changes)-1].Head().History()
	for _, known := range []*keyspace.State{m.expected[id], m.held(id)} {
		if known != nil && known.History() == history {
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

func (m *machine) Snapshot() (raft.FSMSnapshot, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.copy(), m.broken
}

func (m *machine) Restore(snapshot io.ReadCloser) error {
	err := m.restore(snapshot)
	if err != nil {
		m.failed(fmt.Errorf("the snapshot cannot be applied: %w", err))
	}
	return err
}

func (m *machine) restore(snapshot io.Reader) error {
	r := bufio.NewReader(snapshot)
	h, err := readHeader(r)
	if err != nil {
		return err
	}
	next := newMachine(m.held)
	if err := next.applyWrites(r, h.Count, time.Time{}); err != nil {
		return err
	}
	for id, state := range next.sum.States {
		if held := m.held(id); held.History() == state.History() {
			next.sum.States[id] = held
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.sum, m.broken = Inheritance{Term: h.Term, LongestLease: h.Lease, States: next.sum.States}, nil
	m.tally = tally{snapshot: m.sum.size()}
	return nil
}

// Persist implements [raft.FSMSnapshot].
func (i Inheritance) Persist(sink raft.SnapshotSink) error {
	w := bufio.NewWriter(sink)
	err := header{kindSnapshot, i.Term, i.LongestLease, uint32(len(i.States))}.write(w)
	for id, state := range i.States {
		if err == nil {
			err = writeWrite(w, store.Write{ID: id, State: state})
		}
	}
	if err := errors.Join(err, w.Flush()); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

// Release implements [raft.FSMSnapshot].
func (Inheritance) Release() {}
