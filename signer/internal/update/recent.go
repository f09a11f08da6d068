package update

import (
	"net/netip"
	"sync"
)

// generation is how many updates are remembered at least, and half as many as
// at most. It covers a client's retries at thousands of updates a second.
const generation = 1 << 16

// Recent remembers the outcomes of updates, so that a retransmission is answered
// and not checked again: its own first copy would fail its prerequisites, and it
// could undo a later update. The zero value is ready to use.
type Recent struct {
	mu           sync.Mutex
	newer, older map[Transmission]func() error
}

// A Transmission identifies a signed message and its copies.
type Transmission struct {
	From netip.AddrPort
	MAC  string
}

// Once calls begin unless it has done so for the same transmission, and returns
// what waits for the outcome. An outcome that is not final is forgotten, so that
// the next copy tries again.
func (r *Recent) Once(t Transmission, begin func() (wait func() error), final func(error) bool) (wait func() error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, known := range []map[Transmission]func() error{r.newer, r.older} {
		if wait := known[t]; wait != nil {
			return wait
		}
	}
	if r.newer == nil || len(r.newer) >= generation {
		r.newer, r.older = make(map[Transmission]func() error), r.newer
	}
	first, holder := begin(), r.newer
	holder[t] = sync.OnceValue(func() error {
		err := first()
		if !final(err) {
			r.mu.Lock()
			defer r.mu.Unlock()
			delete(holder, t)
		}
		return err
	})
	return holder[t]
}
