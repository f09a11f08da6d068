package proxy

import (
	"math/rand/v2"
	"reflect"
	"time"

	"github.com/loko-dns/loko/loko/internal/engine"
)

const (
	minRetry = 20 * time.Millisecond
	maxRetry = time.Second
	// minSilence keeps a short lease from ending links on a busy machine.
	minSilence = 2 * time.Second
	// leaveTimeout bounds the wait for the parent to hear that we are leaving.
	leaveTimeout = 2 * time.Second
)

// keepParent holds a link to the parent for as long as the proxy runs.
func (p *Proxy) keepParent() {
	for retry, told := minRetry, false; p.life.Err() == nil; retry = min(2*retry, maxRetry) {
		parent := p.parent()
		conn, err := p.dial(p.life, parent, treeProtocol)
		if err == nil {
			p.log.Info("attached", "parent", parent.Name)
			began := time.Now()
			err = p.stay(p.engine.Load().Attach(conn, parent.ID, max(p.config.Lease, minSilence)))
			if told = false; time.Since(began) > maxRetry {
				retry = minRetry
			}
		}
		if !told && p.life.Err() == nil {
			p.log.Warn("no link to the parent; trying again", "parent", parent.Name, "error", err)
			told = true
		}
		p.sleep(retry/2 + rand.N(retry/2))
	}
}

// parent returns the parent at its latest address.
func (p *Proxy) parent() peer {
	saved := *p.identity.get().Parent
	latest, ok := p.catalog.roster.get(saved.ID)
	if !ok {
		return saved
	}
	if !reflect.DeepEqual(latest, saved) {
		if err := p.identity.update(func(i *identity) { i.Parent = &latest }); err != nil {
			p.log.Warn("cannot save the parent's address", "error", err)
		}
	}
	return latest
}

// stay waits for a link to end, and ends it in good order if the proxy closes.
func (p *Proxy) stay(link *engine.Link) error {
	select {
	case <-link.Done():
	case <-p.life.Done():
		p.engine.Load().Detach()
		select {
		case <-link.Done():
		case <-time.After(leaveTimeout):
		}
	}
	return link.Err()
}
