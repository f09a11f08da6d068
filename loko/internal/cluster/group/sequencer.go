package group

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/loko-dns/loko/keyspace"
)

// A sequencer takes the committed entries from Raft. It does what is quick, and
// leaves writes to the machine in the background, so that a large change holds up
// neither Raft nor [Leadership.Confirm]. It implements [raft.FSM].
type sequencer struct {
	machine *machine
	backlog *backlog
	// overgrown is signalled when the log is due for compaction.
	overgrown chan struct{}
	// staged is [Config.Staged].
	staged func(*keyspace.Change)
	// ownTerm is that of this member's latest leadership.
	ownTerm atomic.Uint32

	// These belong to Raft's goroutine.
	term     uint32
	stagings stagings

	mu        sync.Mutex
	announced []keyspace.ID
	tally     tally
}

func newSequencer(m *machine) *sequencer {
	return &sequencer{machine: m, backlog: newBacklog(), overgrown: make(chan struct{}, 1), stagings: stagings{}}
}

// Apply returns an [outcome].
func (s *sequencer) Apply(entry *raft.Log) any {
	result, err := s.apply(entry)
	if err != nil {
		result = s.backlog.add(0, func() applied { return s.machine.fail(entry.Index, err) })
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tally.add(entry)
	s.tally.staged = s.stagings.size()
	if s.tally.due() && len(s.overgrown) == 0 {
		s.overgrown <- struct{}{}
	}
	return result
}

func (s *sequencer) apply(entry *raft.Log) (outcome, error) {
	r := bytes.NewReader(entry.Data)
	h, err := readHeader(r)
	switch {
	case err != nil:
		return nil, err
	case h.Kind == kindLead:
		s.term++
		clear(s.stagings)
		return s.backlog.add(0, func() applied { return s.machine.lead(h.Lease) }), nil
	case h.Term != s.term:
		return immediately(applied{err: errors.New("another leadership has begun")}), nil
	case h.Kind == kindBatch && h.Count == 0:
		return immediately(applied{}), s.applyNotes(r)
	}
	b, err := s.assemble(h, r)
	if err != nil {
		return nil, err
	}
	return s.backlog.add(b.size, func() applied { return s.machine.commit(entry, b) }), nil
}

func (s *sequencer) applyNotes(r io.Reader) error {
	n, err := readNotes(r)
	if err != nil {
		return err
	}
	for _, p := range n.parts {
		completed := s.stagings.add(p)
		if completed != nil && p.IsChange && s.term != s.ownTerm.Load() {
			s.backlog.add(completed.size, func() applied { return s.offer(completed) })
		}
	}
	for _, id := range n.dropped {
		delete(s.stagings, id)
	}
	if n.announced != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.announced = n.announced
	}
	return nil
}

// offer parses a change ahead of its commit, which will report any error.
func (s *sequencer) offer(completed *staging) applied {
	if c, err := completed.change(); err == nil && s.staged != nil {
		s.staged(c)
	}
	return applied{}
}

// assemble takes the stagings that an entry refers to.
func (s *sequencer) assemble(h header, data *bytes.Reader) (b batch, err error) {
	b = batch{header: h, body: data, size: data.Size()}
	if h.Kind == kindStagedEntry {
		whole, err := s.take(data)
		if err != nil {
			return b, err
		}
		b.body, b.size = whole.reader(), whole.size
		if b.header, err = readHeader(b.body); err != nil {
			return b, err
		}
	}
	if b.Kind == kindBatch {
		return b, nil
	}
	if b.Kind != kindStagedBatch {
		return b, fmt.Errorf("its kind, %d, is not that of a batch", b.Kind)
	}
	var count uint32
	if err := binary.Read(b.body, binary.BigEndian, &count); err != nil {
		return b, err
	}
	for range count {
		change, err := s.take(b.body)
		if err != nil {
			return b, err
		}
		b.staged = append(b.staged, change)
		b.size += change.size
	}
	return b, nil
}

func (s *sequencer) take(r io.Reader) (*staging, error) {
	var id stagingID
	if err := binary.Read(r, binary.BigEndian, &id); err != nil {
		return nil, err
	}
	return s.stagings.take(id)
}

// announcedMembers returns the members that can apply staged entries, as the log has it.
func (s *sequencer) announcedMembers() []keyspace.ID {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.announced
}

func (s *sequencer) Snapshot() (raft.FSMSnapshot, error) {
	return pendingSnapshot{
		states: s.backlog.add(0, s.machine.snapshot),
		notes:  notes{parts: s.stagings.parts(), announced: s.announcedMembers()},
	}, nil
}

func (s *sequencer) Restore(snapshot io.ReadCloser) error {
	s.backlog.wait()
	r := bufio.NewReader(snapshot)
	inherited, err := s.machine.readSnapshot(r)
	var n notes
	if err == nil {
		n, err = readNotes(r)
	}
	if err != nil {
		s.machine.failed(fmt.Errorf("the snapshot cannot be applied: %w", err))
		return err
	}
	s.machine.restore(inherited)
	s.term = inherited.Term
	clear(s.stagings)
	for _, p := range n.parts {
		s.stagings.add(p)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.announced = n.announced
	s.tally = tally{snapshot: inherited.size()}
	return nil
}

// A pendingSnapshot is written once the machine has come as far. It implements [raft.FSMSnapshot].
type pendingSnapshot struct {
	states outcome
	notes  notes
}

func (p pendingSnapshot) Persist(sink raft.SnapshotSink) error {
	result := p.states()
	if result.err != nil {
		return errors.Join(result.err, sink.Cancel())
	}
	return result.inherited.persist(sink, p.notes)
}

func (pendingSnapshot) Release() {}
