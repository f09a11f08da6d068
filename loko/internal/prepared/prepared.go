// Package prepared keeps the results of slow work that was done ahead of a commit, which
// may never come. It bounds them in number, size and age, and does no work twice.
package prepared

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

const (
	maxItems = 64
	// maxBytes bounds the sizes of all items but the newest.
	maxBytes = 1 << 30
	// maxAge allows for a commit that waits until its change has crossed a slow link.
	maxAge = 10 * time.Minute
)

// A Table holds a value for each of some states. It is safe for concurrent use, and the zero Table is empty.
type Table[V comparable] struct {
	// Discard, unless it is nil, is given each value that was dropped, once its work has ended.
	Discard func(V)

	mu    sync.Mutex
	items []*item[V] // oldest first
}

type item[V comparable] struct {
	head  keyspace.Head
	size  int64
	value V

	cancel context.CancelFunc
	ended  chan struct{}
	// expiry is nil until the work has succeeded.
	expiry *time.Timer
}

// Prepare adds a value for a head, and has work complete it. The context ends as soon as the
// value is dropped, as it is if work fails. If the head has a value, Prepare only waits for that.
func (t *Table[V]) Prepare(head keyspace.Head, size int64, value V, work func(context.Context) error) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	added := &item[V]{head: head, size: size, value: value, cancel: cancel, ended: make(chan struct{})}
	if earlier := t.add(added); earlier != nil {
		<-earlier.ended
		return
	}
	defer close(added.ended)
	t.trim()
	if !t.finish(added, work(ctx)) && t.Discard != nil {
		t.Discard(value)
	}
}

func (t *Table[V]) add(added *item[V]) (earlier *item[V]) {
	history := added.head.History()
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, it := range t.items {
		if it.head.Keyspace == added.head.Keyspace && it.head.History() == history {
			return it
		}
	}
	t.items = append(t.items, added)
	return nil
}

// finish reports whether an item stays.
func (t *Table[V]) finish(it *item[V], failure error) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	i := slices.Index(t.items, it)
	switch {
	case i < 0:
		return false
	case failure != nil:
		t.items = slices.Delete(t.items, i, i+1)
		return false
	}
	it.expiry = time.AfterFunc(maxAge, func() {
		t.drop(func(other *item[V]) bool { return other == it })
	})
	return true
}

// trim drops the oldest items, to stay within bounds.
func (t *Table[V]) trim() {
	t.drop(func(it *item[V]) bool {
		later := t.items[slices.Index(t.items, it):]
		var size int64
		for _, counted := range later[:len(later)-1] {
			size += counted.size
		}
		return len(later) > maxItems || size > maxBytes
	})
}

// Ready returns the values of a keyspace whose work is done.
func (t *Table[V]) Ready(id keyspace.ID) (values []V) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, it := range t.items {
		if it.head.Keyspace == id && it.expiry != nil {
			values = append(values, it.value)
		}
	}
	return values
}

// All returns every value, ready or not.
func (t *Table[V]) All() (values []V) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, it := range t.items {
		values = append(values, it.value)
	}
	return values
}

// Take removes the value of a head, if it is ready. It is then the caller's to discard.
func (t *Table[V]) Take(head keyspace.Head) (value V, ok bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i, it := range t.items {
		if it.head.Keyspace == head.Keyspace && it.expiry != nil && it.head.History() == head.History() {
			it.expiry.Stop()
			t.items = slices.Delete(t.items, i, i+1)
			return it.value, true
		}
	}
	return value, false
}

// DropThrough drops a keyspace's values up to a version.
func (t *Table[V]) DropThrough(id keyspace.ID, version uint64) {
	t.drop(func(it *item[V]) bool { return it.head.Keyspace == id && it.head.Version <= version })
}

// DropFunc drops the values that are unwanted. The function must not use the table.
func (t *Table[V]) DropFunc(unwanted func(V) bool) {
	t.drop(func(it *item[V]) bool { return unwanted(it.value) })
}

func (t *Table[V]) drop(unwanted func(*item[V]) bool) {
	for _, value := range t.remove(unwanted) {
		if t.Discard != nil {
			t.Discard(value)
		}
	}
}

// remove returns the values that were ready. Prepare discards the others.
func (t *Table[V]) remove(unwanted func(*item[V]) bool) (ready []V) {
	t.mu.Lock()
	defer t.mu.Unlock()
	var dropped []*item[V]
	for _, it := range t.items {
		if !unwanted(it) {
			continue
		}
		dropped = append(dropped, it)
		it.cancel()
		if it.expiry != nil {
			it.expiry.Stop()
			ready = append(ready, it.value)
		}
	}
	t.items = slices.DeleteFunc(t.items, func(it *item[V]) bool { return slices.Contains(dropped, it) })
	return ready
}
