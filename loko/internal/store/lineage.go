package store

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/keyspace"
)

// The lineage table holds each keyspace's last heads, far more of them than the
// log holds changes. An earlier release leaves it as it finds it, so it may have
// gaps, or heads of another branch: a reader goes by their hashes.

// headsPerRead bounds how long a reader of heads holds up commits.
const headsPerRead = 2048

// A LineageQuery says how much of the way to a head is wanted.
type LineageQuery struct {
	// Since, unless it is zero, is a version to reach back to, if the store can.
	Since uint64
	// AtLeast is how many heads to give in any case, as far as there are any.
	AtLeast uint64
	// Unsaved are heads that the store may not have yet, in any order.
	Unsaved []lineage.Link
}

// Lineage returns a head, which need not be stored, and those before it.
func (s *Store) Lineage(head keyspace.Head, q LineageQuery) (lineage.Chain, error) {
	if head.Version == 0 {
		return nil, nil
	}
	w := &walk{
		id:      head.Keyspace,
		version: head.Version,
		history: head.History(),
		unsaved: map[keyspace.Hash]lineage.Link{},
	}
	// With nothing known of the change that made it, the head must pass for one that ended privacy.
	for _, l := range slices.Concat([]lineage.Link{{Head: head, AfterPrivate: true}}, q.Unsaved) {
		w.unsaved[l.Head.History()] = l
	}
	if s.changesPolicy(w.id) {
		_ = s.flush() // only the tables know if that ended privacy; without them we assume so
	}
	wanted := max(q.AtLeast, 1)
	for more := true; more; {
		err := s.view(func(t tables) error {
			w.journaled = s.journal.pending[w.id]
			if len(w.chain) == 0 && q.Since > 0 && q.Since < head.Version && w.mayHave(t, q.Since+1) {
				wanted = max(wanted, head.Version-q.Since+1)
			}
			wanted = min(wanted, lineage.MaxHeads)
			more = w.extend(t, min(wanted, uint64(len(w.chain))+headsPerRead)) && uint64(len(w.chain)) < wanted
			return nil
		})
		if err != nil {
			return w.chain, fmt.Errorf("read the heads of keyspace %s: %w", w.id, err)
		}
	}
	return w.chain, nil
}

func (s *Store) changesPolicy(id keyspace.ID) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.ContainsFunc(s.journal.pending[id], func(c *keyspace.Change) bool {
		return lineage.LinkOf(c).AfterPrivate
	})
}

// A walk follows a keyspace's history back, from wherever each head is.
type walk struct {
	id        keyspace.ID
	unsaved   map[keyspace.Hash]lineage.Link
	journaled []*keyspace.Change

	chain lineage.Chain
	// version and history are those of the next head to find.
	version uint64
	history keyspace.Hash
}

// extend reports whether it could bring the chain to a length.
func (w *walk) extend(t tables, length uint64) bool {
	for uint64(len(w.chain)) < length {
		l, ok := w.next(t)
		if !ok {
			return false
		}
		w.chain = append(w.chain, l)
		w.version--
		w.history = l.Head.Previous
	}
	return true
}

func (w *walk) next(t tables) (lineage.Link, bool) {
	key := logKey(w.id, w.version)
	if value := t.storedLink(key); value != nil {
		if l, err := lineage.ReadLink(bytes.NewReader(value), w.history); err == nil {
			return l, true
		}
	}
	if c := w.inJournal(w.version); c != nil && c.Head().History() == w.history {
		return lineage.LinkOf(c), true
	}
	if l, ok := loggedLink(key, t.log.Get(key)); ok && l.Head.History() == w.history {
		return l, true
	}
	l, ok := w.unsaved[w.history]
	return l, ok
}

func (w *walk) inJournal(version uint64) *keyspace.Change {
	if len(w.journaled) == 0 {
		return nil
	}
	first := w.journaled[0].Head().Version
	if version < first || version-first >= uint64(len(w.journaled)) {
		return nil
	}
	return w.journaled[version-first]
}

// mayHave reports whether there is some head of a version, whatever its branch.
func (w *walk) mayHave(t tables, version uint64) bool {
	key := logKey(w.id, version)
	if t.storedLink(key) != nil || t.log.Get(key) != nil || w.inJournal(version) != nil {
		return true
	}
	for _, l := range w.unsaved {
		if l.Head.Version == version {
			return true
		}
	}
	return false
}

func (t tables) storedLink(key []byte) []byte {
	if t.lineage == nil { // no release that keeps heads has written here
		return nil
	}
	return t.lineage.Get(key)
}

// loggedLink finds a head that an earlier release kept only in the log.
func loggedLink(key, value []byte) (lineage.Link, bool) {
	if value == nil {
		return lineage.Link{}, false
	}
	if r, err := parseRevision(key, value); err == nil && r.Change != nil {
		return lineage.Link{Head: r.Change.Head(), AfterPrivate: r.EndsPrivacy()}, true
	}
	c, err := keyspace.ParseChange(value)
	if err != nil {
		return lineage.Link{}, false
	}
	return lineage.LinkOf(c), true
}

// linksOf returns the links of consecutive changes. It must come before their
// edits are written. Unless they follow parent, what came before them is unknown.
func (t tables) linksOf(parent keyspace.Head, changes []*keyspace.Change) []lineage.Link {
	private := t.isPrivate(parent.Keyspace) && parent.Version > 0
	if len(changes) > 0 && changes[0].Head().Previous != parent.History() {
		private = true
	}
	links := make([]lineage.Link, len(changes))
	for i, c := range changes {
		links[i].Head = c.Head()
		for e := range c.Edits() {
			if keyspace.PolicySpan().Contains(e.Key) {
				links[i].AfterPrivate = private && !revision.MakesPrivate(e)
				private = revision.MakesPrivate(e)
			}
		}
	}
	return links
}

func (t tables) isPrivate(id keyspace.ID) bool {
	return t.hasHead(id) && revision.MakesPrivate(t.entriesOf(id).get(keyspace.PolicySpan().From))
}

// keepHeads stores links, and drops those that are too old for a head, or past it.
func (t tables) keepHeads(head keyspace.Head, links []lineage.Link) error {
	id := head.Keyspace
	oldest := head.Version - min(head.Version, lineage.MaxHeads-1)
	t.lineage.FillPercent = bulkFill // heads are only ever appended
	for _, l := range links {
		if v := l.Head.Version; v < oldest || v > head.Version {
			continue
		}
		if err := t.lineage.Put(logKey(id, l.Head.Version), l.Append(nil)); err != nil {
			return err
		}
	}
	for _, version := range slices.Concat(t.headsIn(id, 0, oldest), t.headsIn(id, head.Version+1, math.MaxUint64)) {
		if err := t.lineage.Delete(logKey(id, version)); err != nil {
			return err
		}
	}
	return nil
}

// headsIn lists the stored versions from one up to, but without, another.
func (t tables) headsIn(id keyspace.ID, from, to uint64) (versions []uint64) {
	c, end := t.lineage.Cursor(), logKey(id, to)
	for key, _ := c.Seek(logKey(id, from)); key != nil && bytes.Compare(key, end) < 0; key, _ = c.Next() {
		if len(key) == len(end) {
			versions = append(versions, binary.BigEndian.Uint64(key[len(id):]))
		}
	}
	return versions
}
