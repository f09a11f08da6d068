package api

import (
	"context"
	"errors"
	"sync"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// outages remembers the held copies that the tree does not confirm, so that each of a value's many
// requests need not wait to find out. One peek stays open for each, and its answer ends the outage.
type outages struct {
	copies Copies

	mu sync.Mutex
	// asked has each outage, and whether a request has come since its peek began.
	asked map[keyspace.ID]bool
}

func newOutages(copies Copies) *outages {
	return &outages{copies: copies, asked: map[keyspace.ID]bool{}}
}

// unanswered reports whether a peek ran out of time.
func unanswered(err error) bool { return interrupted(err) || errors.Is(err, overlay.ErrUnavailable) }

func (o *outages) ongoing(id keyspace.ID) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	_, ongoing := o.asked[id]
	if ongoing {
		o.asked[id] = true
	}
	return ongoing
}

func (o *outages) begin(id keyspace.ID) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if _, ongoing := o.asked[id]; !ongoing {
		o.asked[id] = false
		go o.watch(id)
	}
}

// watch peeks until the tree answers, or until nobody asks any more.
func (o *outages) watch(id keyspace.ID) {
	for again := true; again; {
		ctx, cancel := context.WithTimeout(context.Background(), httpapi.ReadTimeout)
		_, err := o.copies.Peek(ctx, id, 0)
		cancel()
		o.mu.Lock()
		again = unanswered(err) && o.asked[id]
		if again {
			o.asked[id] = false
		} else {
			delete(o.asked, id)
		}
		o.mu.Unlock()
	}
}
