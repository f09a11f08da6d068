package staging

import (
	"sync"
	"time"

	"github.com/loko-dns/loko/loko/internal/replica/bulk"
)

// A message may name a change that has just been staged over its link, without first asking
// the receiver to hold it. That spares a round trip, during which the zone's other writers wait.
const (
	// maxRecentSize leaves out the changes that take longer to apply than a round trip does.
	maxRecentSize = 1 << 20
	// The sender counts on a change for trustRecent, and the receiver keeps it for keepRecent.
	trustRecent = 5 * time.Second
	keepRecent  = keepUsed
)

// recent holds the changes that were lately staged over one link, in one direction.
type recent struct {
	mu    sync.Mutex
	items map[bulk.Name]*recentItem
}

type recentItem struct{ *item }

func (r *recent) put(it *item, life time.Duration) {
	if it.change == nil || it.size < Large || it.size > maxRecentSize {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.items == nil {
		r.items = map[bulk.Name]*recentItem{}
	}
	entry := &recentItem{it}
	r.items[it.name] = entry
	time.AfterFunc(life, func() { r.drop(entry) })
}

// drop leaves an entry that has since been put again.
func (r *recent) drop(entry *recentItem) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.items[entry.name] == entry {
		delete(r.items, entry.name)
	}
}

func (r *recent) find(name bulk.Name) *item {
	r.mu.Lock()
	defer r.mu.Unlock()
	if entry := r.items[name]; entry != nil {
		return entry.item
	}
	return nil
}
