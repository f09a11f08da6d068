package client

import (
	"context"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client/internal/rebind"
)

// A rebinder sends a client's requests to whichever proxy serves it best.
type rebinder struct {
	client *Client
	given  []string // by the user

	life    context.Context
	stop    context.CancelFunc
	surveys sync.WaitGroup
	roster  roster // belongs to the survey that is running

	mu      sync.Mutex
	chooser *rebind.Chooser
	// members says whose record named each URL that was not given.
	members map[string]keyspace.ID
	// confirmed says who answers at each URL that is known to serve the tree.
	confirmed    map[string]keyspace.ID
	lastAnswered string
	surveying    bool
	nextSurvey   time.Duration
}

func newRebinder(c *Client, given []string) *rebinder {
	r := &rebinder{client: c, given: given, chooser: rebind.New(given), confirmed: map[string]keyspace.ID{}, lastAnswered: given[0]}
	r.life, r.stop = context.WithCancel(context.Background())
	return r
}

func (r *rebinder) close() {
	r.locked(func(time.Duration) { r.stop() }) // so that no survey is about to start
	r.surveys.Wait()
}

func (r *rebinder) locked(f func(now time.Duration)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f(clock.Now())
}

// suspect names the proxy to blame for an answer that is wrong. A client that
// rebinds blames the last to answer, and avoids it for a time.
func (c *Client) suspect() string {
	url := c.url
	if r := c.rebinder; r != nil {
		r.locked(func(now time.Duration) {
			url = r.lastAnswered
			r.chooser.Failed(now, url)
		})
	}
	return url
}

// Proxies returns the URLs that the client may use: the one that it is bound to,
// and then the others from the best down. Only with [Options.Rebind] are
// there several.
func (c *Client) Proxies() []string {
	urls := []string{c.url}
	if r := c.rebinder; r != nil {
		r.locked(func(now time.Duration) { urls = r.chooser.Order(now) })
	}
	return urls
}
