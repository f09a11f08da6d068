package frontend

import (
	"hash/maphash"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

const minBuckets = 16

var seed = maphash.MakeSeed()

// A zoneTable is a hash table of zones by origin, for one writer and any number
// of readers. Each bucket is an immutable list that the writer swaps.
type zoneTable struct {
	buckets atomic.Pointer[[]atomic.Pointer[zoneList]]
	size    int
	// lengths counts origins by length, which rules out most of a name's
	// suffixes without hashing them.
	lengths [rrset.MaxName + 1]atomic.Int32
}

type zoneList struct {
	zone *zone
	next *zoneList
}

// find returns the zone that answers q, or nil: the closest one, except that a
// DS record belongs to the zone above (RFC 4035 §3.1.4.1).
func (t *zoneTable) find(q *wire.Query) *zone {
	if q.Type == dns.TypeDS && len(q.Name) > 1 {
		if z := t.closest(q.Name[1+q.Name[0]:]); z != nil {
			return z
		}
	}
	return t.closest(q.Name)
}

// prefer returns whichever find would, of a view's zone and a public one. The view's wins a tie.
func prefer(q *wire.Query, inView, public *zone) *zone {
	if inView == nil || public != nil && public.closeness(q) > inView.closeness(q) {
		return public
	}
	return inView
}

func (z *zone) closeness(q *wire.Query) int {
	if q.Type == dns.TypeDS && len(z.origin) == len(q.Name) {
		return 0
	}
	return len(z.origin)
}

func (t *zoneTable) closest(name []byte) *zone {
	for ; len(name) > 0; name = name[1+name[0]:] {
		if t.lengths[len(name)].Load() == 0 {
			continue
		}
		if z := t.get(name); z != nil {
			return z
		}
	}
	return nil
}

func (t *zoneTable) get(origin []byte) *zone {
	for l := bucket(*t.buckets.Load(), maphash.Bytes(seed, origin)).Load(); l != nil; l = l.next {
		if l.zone.origin == string(origin) {
			return l.zone
		}
	}
	return nil
}

func bucket(buckets []atomic.Pointer[zoneList], hash uint64) *atomic.Pointer[zoneList] {
	return &buckets[hash&uint64(len(buckets)-1)]
}

// put adds z, in place of any zone with its origin.
func (t *zoneTable) put(z *zone) {
	b := bucket(*t.buckets.Load(), maphash.String(seed, z.origin))
	rest, replaced := b.Load().without(z.origin)
	b.Store(&zoneList{z, rest})
	if replaced {
		return
	}
	t.lengths[len(z.origin)].Add(1)
	t.size++
	if t.size > len(*t.buckets.Load()) {
		t.resize(2 * len(*t.buckets.Load()))
	}
}

// remove takes out a zone that is in the table.
func (t *zoneTable) remove(z *zone) {
	b := bucket(*t.buckets.Load(), maphash.String(seed, z.origin))
	rest, _ := b.Load().without(z.origin)
	b.Store(rest)
	t.lengths[len(z.origin)].Add(-1)
	t.size--
}

func (l *zoneList) without(origin string) (rest *zoneList, found bool) {
	for ; l != nil; l = l.next {
		if l.zone.origin == origin {
			found = true
		} else {
			rest = &zoneList{l.zone, rest}
		}
	}
	return rest, found
}

// resize moves the zones to n buckets, a power of two.
func (t *zoneTable) resize(n int) {
	buckets := make([]atomic.Pointer[zoneList], n)
	if old := t.buckets.Load(); old != nil {
		for i := range *old {
			for l := (*old)[i].Load(); l != nil; l = l.next {
				b := bucket(buckets, maphash.String(seed, l.zone.origin))
				b.Store(&zoneList{l.zone, b.Load()})
			}
		}
	}
	t.buckets.Store(&buckets)
}
