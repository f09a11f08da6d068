package proxy

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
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

var errHungUp = errors.New("it hung up")

// keepParent holds a link to a parent until ctx ends.
func (p *Proxy) keepParent(ctx context.Context) {
	for retry, told, try := minRetry, false, 0; ctx.Err() == nil; retry, try = min(2*retry, maxRetry), try+1 {
		if parent, ok := p.candidate(try); ok {
			conn, err := p.dial(ctx, parent, treeProtocol)
			if err == nil {
				p.log.Info("attached", "parent", parent.Name)
				err = p.stay(ctx, p.engine.Load().Attach(conn, parent.ID, max(p.config.Lease, minSilence)))
				told, retry = false, minRetry
			}
			if !told && ctx.Err() == nil {
				p.log.Warn("no link to the parent; trying again", "parent", parent.Name, "error", cmp.Or(err, errHungUp))
				told = true
			}
		}
		select {
		case <-time.After(retry/2 + rand.N(retry/2)):
		case <-ctx.Done():
		}
	}
}

// candidate returns in turn the leader of the root group, if there is one, and
// the first parent at its latest address.
func (p *Proxy) candidate(try int) (peer, bool) {
	if roots := p.catalog.roots(); len(roots) > 1 {
		root, _ := p.catalog.roster.get(roots[try%len(roots)])
		r, _ := p.askRoot(p.life, root.ID)
		return root, root.ID != p.self && r.Leads
	}
	saved := p.identity.get().Parent
	if saved == nil {
		return peer{}, false
	}
	if latest, ok := p.catalog.roster.get(saved.ID); ok {
		return latest, true
	}
	return *saved, true
}

// stay waits for a link to end, and ends it in good order if the proxy closes.
func (p *Proxy) stay(ctx context.Context, link *engine.Link) error {
	defer link.Close()
	select {
	case <-link.Done():
	case <-ctx.Done():
	}
	if p.life.Err() != nil {
		p.engine.Load().Detach()
		select {
		case <-link.Done():
		case <-time.After(leaveTimeout):
		}
	}
	return link.Err()
}
