package staging

import (
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/replica/bulk"
)

const (
	// keepStaged lets a change wait for a much slower proxy than this one.
	keepStaged = time.Hour
	// keepUsed is for the messages that name an item again: the push of a change that was
	// submitted, or the reply to a poll that crossed that push.
	keepUsed = 20 * time.Second
	// maxStagedBytes and maxStaged bound all items but the latest. The oldest go first.
	maxStagedBytes = 1 << 30
	maxStaged      = 256
)

// A shelf keeps items by name. Losing one costs only its transfer.
type shelf struct {
	mu    sync.Mutex
	slots []*slot // oldest first
}

type slot struct {
	*item
	expiry *time.Timer
	// leaving says that the item's stay has been cut to keepUsed.
	leaving bool
}

func (s *slot) leave() {
	s.leaving = true
	s.expiry.Reset(keepUsed)
}

// put returns the item of that name, which may be an earlier one.
func (s *shelf) put(it *item) *item {
	s.mu.Lock()
	defer s.mu.Unlock()
	if old := s.slot(it.name); old != nil {
		old.leaving = false
		old.expiry.Reset(keepStaged)
		return old.item
	}
	for s.overfull() {
		oldest := s.slots[0]
		s.removeIf(func(other *slot) bool { return other == oldest })
	}
	expiry := time.AfterFunc(keepStaged, func() { s.release(it) })
	s.slots = append(s.slots, &slot{item: it, expiry: expiry})
	return it
}

func (s *shelf) overfull() bool {
	var bytes int64
	for _, other := range s.slots {
		bytes += other.size
	}
	return bytes > maxStagedBytes || len(s.slots) > maxStaged
}

func (s *shelf) slot(name bulk.Name) *slot {
	if i := slices.IndexFunc(s.slots, func(other *slot) bool { return other.name == name }); i >= 0 {
		return s.slots[i]
	}
	return nil
}

func (s *shelf) find(name bulk.Name) *item {
	s.mu.Lock()
	defer s.mu.Unlock()
	if found := s.slot(name); found != nil {
		return found.item
	}
	return nil
}

// used shortens the stay of an item that a message has named.
func (s *shelf) used(it *item) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if found := s.slot(it.name); found != nil {
		found.leave()
	}
}

// supersede shortens the stay of a keyspace's items up to a version.
func (s *shelf) supersede(id keyspace.ID, version uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, other := range s.slots {
		if other.name.Keyspace == id && other.version <= version && !other.leaving {
			other.leave()
		}
	}
}

func (s *shelf) release(it *item) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.removeIf(func(other *slot) bool { return other.item == it })
}

func (s *shelf) clear() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.removeIf(func(*slot) bool { return true })
}

func (s *shelf) removeIf(unwanted func(*slot) bool) {
	var kept []*slot
	for _, other := range s.slots {
		if unwanted(other) {
			other.expiry.Stop()
		} else {
			kept = append(kept, other)
		}
	}
	s.slots = kept
}
