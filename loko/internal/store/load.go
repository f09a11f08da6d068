package store

import (
	"cmp"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/loko-dns/loko/keyspace"
)

const (
	// maxRecent and maxRecentBytes bound Loaded.Recent.
	maxRecent      = 16
	maxRecentBytes = 256 << 10
	// recentBudget is shared among all keyspaces. Each change costs a signature
	// check, and a start must stay quick with very many keyspaces.
	recentBudget = 16384
	// loadBatch is how many keyspaces are verified side by side.
	loadBatch = 256
)

// Loaded is one stored keyspace.
type Loaded struct {
	ID keyspace.ID
	// State has been verified against its signed head. It is nil if Err is not.
	State *keyspace.State
	// Recent is the end of the log, oldest first, leading to State. The more
	// keyspaces there are the shorter it is, down to nothing; Log has the rest.
	Recent []*keyspace.Change
	// Err wraps ErrDamaged. A Write with no changes repairs the keyspace.
	Err error
}

// Load calls visit for each keyspace in turn, in order of ID, on the caller's
// goroutine. visit may use the store.
func (s *Store) Load(visit func(Loaded)) error {
	ids, err := s.keyspaces()
	if err != nil {
		return fmt.Errorf("list the stored keyspaces: %w", err)
	}
	defer s.release()
	recent := recentEach(len(ids))
	for batch := range slices.Chunk(ids, loadBatch) {
		loaded, err := s.loadAll(batch, recent)
		if err != nil {
			return err
		}
		for _, l := range loaded {
			if l.State != nil || l.Err != nil { // or else it was deleted meanwhile
				visit(l)
			}
		}
	}
	return nil
}

// Recall is Load for states that are in memory already: it only adds the recent
// changes of those that are stored as given.
func (s *Store) Recall(states map[keyspace.ID]*keyspace.State) []Loaded {
	loaded := make([]Loaded, 0, len(states))
	for id, state := range states {
		loaded = append(loaded, Loaded{ID: id, State: state})
	}
	_ = s.flush() // the states are of use without their logs
	_ = s.view(func(t tables) error {
		for i, l := range loaded {
			if r, _ := t.record(l.ID); r != nil && r.head.History() == l.State.History() {
				loaded[i].Recent = t.recent(r, recentEach(len(loaded)))
			}
		}
		return nil
	})
	return loaded
}

func recentEach(keyspaces int) int { return min(maxRecent, recentBudget/max(keyspaces, 1)) }

func (s *Store) keyspaces() (ids []keyspace.ID, err error) {
	err = s.view(func(t tables) error {
		for key := range scan(t.heads.bucket, nil) {
			ids = append(ids, keyspace.ID(key))
		}
		return t.checkKeys()
	})
	return ids, err
}

// loadAll loads keyspaces on every core. It fails only if the store as a whole does.
func (s *Store) loadAll(ids []keyspace.ID, recent int) ([]Loaded, error) {
	loaded := make([]Loaded, len(ids))
	failures := make([]error, len(ids))
	var next atomic.Int64
	var workers sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0), len(ids)) {
		workers.Go(func() {
			for i := next.Add(1) - 1; i < int64(len(ids)); i = next.Add(1) - 1 {
				failures[i] = s.view(func(t tables) error {
					loaded[i] = t.load(ids[i], s.journal.pending[ids[i]], recent)
					return nil
				})
			}
		})
	}
	workers.Wait()
	return loaded, cmp.Or(failures...)
}

// load applies the journal's changes in memory, so that a start needs no room on the disk.
func (t tables) load(id keyspace.ID, journaled []*keyspace.Change, recent int) Loaded {
	r, err := t.record(id)
	if r == nil && err == nil {
		return Loaded{ID: id}
	} else if err != nil {
		return Loaded{ID: id, Err: fmt.Errorf("keyspace %s: %w", id, err)}
	}
	state, err := keyspace.Restore(r.head, t.entriesOf(id).all())
	for i := 0; err == nil && i < len(journaled); i++ {
		state, err = state.Apply(journaled[i])
	}
	if err != nil {
		return Loaded{ID: id, Err: fmt.Errorf("keyspace %s: %w", id, damaged("%w", err))}
	}
	changes := append(t.recent(r, recent), journaled...)
	return Loaded{ID: id, State: state, Recent: changes[max(len(changes)-recent, 0):]}
}

// recent follows the history back from r's head. Damage in the log only ends it
// early: the state does not depend on the log.
func (t tables) recent(r *record, limit int) []*keyspace.Change {
	var changes []*keyspace.Change
	id, history, size := r.head.Keyspace, r.head.History(), 0
	for v := r.head.Version; v >= r.oldest() && len(changes) < limit; v-- {
		c, err := t.change(id, v)
		if err != nil || c.Head().History() != history {
			break
		}
		size += c.Size()
		if size > maxRecentBytes {
			break
		}
		changes, history = append(changes, c), c.Head().Previous
	}
	slices.Reverse(changes)
	return changes
}

// release unmaps the pages that Load touched. They are all in the heap now, and
// would otherwise count twice toward the process's memory.
func (s *Store) release() {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.db != nil {
		dropPages(s.db)
	}
}
