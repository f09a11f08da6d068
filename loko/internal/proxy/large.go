package proxy

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// The keepers of blocks are the root, or the voters of the root group. This file
// is how any proxy reaches them.

// A keeperList spares asking the root for its voters before every block.
type keeperList struct {
	mu    sync.Mutex
	ids   []keyspace.ID
	asked time.Time
}

// Blocks passes a request on to the keepers.
func (p *Proxy) Blocks(ctx context.Context, r blocks.Request) ([]byte, error) {
	if !r.Writes() {
		root, _ := p.root() // without one, the rest of the group may still answer
		return p.fetchBlocks(ctx, r, slices.Concat(root, p.catalog.roots()))
	}
	keepers, err := p.keepers(ctx)
	if err != nil {
		return nil, err
	}
	return p.spreadBlocks(ctx, r, keepers)
}

// root returns the root alone, or nothing and the reason.
func (p *Proxy) root() ([]keyspace.ID, error) {
	place := p.engine.Load().Status()
	if place.Root {
		return []keyspace.ID{p.self}, nil
	}
	if !place.Leased || len(place.Path) == 0 {
		return nil, fmt.Errorf("%w: the proxy does not reach the root: try again", overlay.ErrUnavailable)
	}
	return place.Path[:1:1], nil
}

func (p *Proxy) keepers(ctx context.Context) ([]keyspace.ID, error) {
	known := &p.keeperList
	known.mu.Lock()
	ids, asked := known.ids, known.asked
	known.mu.Unlock()
	if time.Since(asked) < p.config.Lease/reviewsPerLease {
		return ids, nil
	}
	root, err := p.root()
	if err != nil {
		return nil, err
	}
	report, err := p.askRoot(ctx, root[0])
	if err != nil || !report.Leads || len(report.Voters) == 0 {
		return nil, fmt.Errorf("%w: the root does not say who keeps blocks: try again", overlay.ErrUnavailable)
	}
	known.mu.Lock()
	defer known.mu.Unlock()
	known.ids, known.asked = report.Voters, time.Now()
	return report.Voters, nil
}

// fetchBlocks returns the first answer that verifies, from this proxy or else
// from those given. Blocks are missing only if all of them say so.
func (p *Proxy) fetchBlocks(ctx context.Context, r blocks.Request, from []keyspace.ID) ([]byte, error) {
	var failure, absence error
	if len(from) == 0 {
		failure = errors.New("the proxy does not reach the root")
	}
	asked := map[keyspace.ID]bool{}
	for _, id := range slices.Concat([]keyspace.ID{p.self}, from) {
		if asked[id] {
			continue
		}
		asked[id] = true
		answer, err := p.askKeeper(ctx, id, r)
		if err == nil {
			_, err = r.Check(answer)
		}
		switch {
		case err == nil:
			return answer, nil
		case errors.Is(err, blocks.ErrMissing):
			absence = err
		default:
			failure = err
		}
	}
	if failure != nil {
		return nil, fmt.Errorf("%w: no keeper gave the value's blocks: %s", overlay.ErrUnavailable, failure.Error())
	}
	return nil, absence
}

// spreadBlocks sends a request to every keeper, and needs most of them to take
// it. In its answer, a block is lacking if any of those lacks it.
func (p *Proxy) spreadBlocks(ctx context.Context, r blocks.Request, keepers []keyspace.ID) (lacking []byte, err error) {
	type outcome struct {
		lacking []byte
		err     error
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	outcomes := make(chan outcome, len(keepers))
	for _, id := range keepers {
		go func() {
			lacking, err := p.askKeeper(ctx, id, r)
			outcomes <- outcome{lacking, err}
		}()
	}
	if r.Op == blocks.PutList {
		lacking = make([]byte, r.Value.Count())
	}
	needed := len(keepers)/2 + 1
	for range keepers {
		o := <-outcomes
		if o.err != nil {
			// A refusal says more than a keeper that is down.
			if err == nil || errors.Is(err, overlay.ErrUnavailable) {
				err = o.err
			}
			continue
		}
		for i := range min(len(lacking), len(o.lacking)) {
			lacking[i] |= o.lacking[i]
		}
		if needed--; needed == 0 {
			time.AfterFunc(p.config.Lease/3, cancel) // the slow ones will mend
		}
	}
	if needed > 0 {
		return nil, err
	}
	return lacking, nil
}
