package overlay

import (
	"maps"
	"time"
)

const (
	// tripPrice is what an excerpt costs beside its bytes: its reader waits, and others work.
	tripPrice = 16 << 10
	// interestSpan is about how long the cost of an excerpt is remembered.
	interestSpan = 10 * time.Minute
	// Past maxInterests, only those of the last two leases are kept.
	maxInterests = 1 << 16
)

// interests remembers the objects of which excerpts were shown. It fetches one once those have cost
// as many bytes as it has, and holds back a copy that is older than they were.
type interests[S, U any] struct {
	*core[S, U]
	copies *copies[S, U]
	leases *leases[S, U]

	byObject map[ID]interest
	nextTidy time.Duration
}

type interest struct {
	at     time.Duration // of the last excerpt
	number uint64        // the highest version among them
	spent  float64       // in bytes, as of at
}

// note records an excerpt, of a version whose whole has a size.
func (is *interests[S, U]) note(r *replica[S, U], number uint64, length int, size uint64) {
	if number == 0 {
		return
	}
	i := is.byObject[r.id]
	keep := max(0, 1-float64(is.now-i.at)/float64(interestSpan))
	i = interest{is.now, max(i.number, number), float64(i.spent*keep) + float64(length+tripPrice)}
	if i.spent >= float64(size) {
		i.spent = 0 // a copy that is evicted must be earned again
		is.fetch(r)
	}
	is.byObject[r.id] = i
}

func (is *interests[S, U]) fetch(r *replica[S, U]) {
	if len(r.waiters) == 0 {
		r.waiters = append(r.waiters, &waiter{arrived: is.now})
	}
}

// cold reports whether this proxy has no copy to show.
func (is *interests[S, U]) cold(r *replica[S, U]) bool {
	return !is.root && (!r.held() || is.outrun(r))
}

// outrun reports whether the copy is older than an excerpt that was shown while it was on its way.
// A copy that has been current since is not, whatever its number: the excerpt's version was lost.
func (is *interests[S, U]) outrun(r *replica[S, U]) bool {
	if r.wasShown() || !r.held() || is.root {
		return false
	}
	i := is.byObject[r.id]
	return r.Version.Number < i.number && is.copies.asOf(r) < i.at
}

func (is *interests[S, U]) catchUp(r *replica[S, U]) {
	if is.outrun(r) {
		is.fetch(r)
	}
}

// tidy forgets old interests. After two leases, only a copy that is on its way can be older than an excerpt.
func (is *interests[S, U]) tidy() {
	if is.now < is.nextTidy {
		return
	}
	is.nextTidy = is.now + is.leases.length()
	kept := interestSpan
	if len(is.byObject) > maxInterests {
		kept = 2 * is.leases.length()
	}
	maps.DeleteFunc(is.byObject, func(id ID, i interest) bool {
		r := is.replicas[id]
		return i.at < is.now-kept && (r == nil || r.wasShown())
	})
}
