// Package blobs stores the blocks of large values.
//
// Their keepers are the root, or the voters of the root group. A [Keeper] answers
// from this proxy's folder. A [Client] reads from any keeper and writes to a
// majority. A [Maintainer] repairs what a keeper lacks, and collects what no entry names, and a
// [Census] says how far that has got. A [Relay] brings blocks down the tree, and caches them.
package blobs

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/role"
	"github.com/loko-dns/loko/loko/internal/replica"
	"github.com/loko-dns/loko/overlay"
)

// A Client is how any proxy reaches the keepers.
type Client struct {
	Self      keyspace.ID
	Lease     time.Duration
	Root      func() (keyspace.ID, bool)
	Directory *replica.Directory
	Group     *role.Membership
	// Ask puts a request to one keeper, as [Keeper.Ask] does.
	Ask func(context.Context, keyspace.ID, blocks.Request) ([]byte, error)

	known keeperList
}

// A keeperList spares asking the root for its voters before every block.
type keeperList struct {
	mu    sync.Mutex
	ids   []keyspace.ID
	asked time.Time
}

// Blocks passes a request on to the keepers.
func (c *Client) Blocks(ctx context.Context, r blocks.Request) ([]byte, error) {
	if !r.Writes() {
		root, _ := c.root() // without one, the rest of the group may still answer
		return c.fetch(ctx, r, slices.Concat(root, c.Directory.Roots()))
	}
	keepers, err := c.keepers(ctx)
	if err != nil {
		return nil, err
	}
	return c.spread(ctx, r, keepers)
}

// root returns the root alone, or nothing and the reason.
func (c *Client) root() ([]keyspace.ID, error) {
	root, ok := c.Root()
	if !ok {
		return nil, httpapi.Unavailable("the proxy does not reach the root: try again")
	}
	return []keyspace.ID{root}, nil
}

func (c *Client) keepers(ctx context.Context) ([]keyspace.ID, error) {
	c.known.mu.Lock()
	ids, asked := c.known.ids, c.known.asked
	c.known.mu.Unlock()
	if time.Since(asked) < c.Lease/role.ReviewsPerLease {
		return ids, nil
	}
	return c.askKeepers(ctx)
}

func (c *Client) askKeepers(ctx context.Context) ([]keyspace.ID, error) {
	root, err := c.root()
	if err != nil {
		return nil, err
	}
	report, err := c.Group.Ask(ctx, root[0])
	if err != nil || !report.Leads || len(report.Voters) == 0 {
		return nil, httpapi.Unavailable("the root does not say who keeps blocks: try again")
	}
	c.known.mu.Lock()
	defer c.known.mu.Unlock()
	c.known.ids, c.known.asked = report.Voters, time.Now()
	return report.Voters, nil
}

// fetch returns the first answer that verifies, from this proxy or else
// from those given. Blocks are missing only if all of them say so.
func (c *Client) fetch(ctx context.Context, r blocks.Request, from []keyspace.ID) ([]byte, error) {
	var failure, absence error
	if len(from) == 0 {
		failure = errors.New("the proxy does not reach the root")
	}
	asked := map[keyspace.ID]bool{}
	for _, id := range slices.Concat([]keyspace.ID{c.Self}, from) {
		if asked[id] {
			continue
		}
		asked[id] = true
		answer, err := c.Ask(ctx, id, r)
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
		return nil, httpapi.Unavailable("no keeper gave the value's blocks: " + failure.Error())
	}
	return nil, absence
}

// spread sends a request to every keeper, and needs most of them to take
// it. In its answer, a block is lacking if any of those lacks it.
func (c *Client) spread(ctx context.Context, r blocks.Request, keepers []keyspace.ID) (lacking []byte, err error) {
	type outcome struct {
		lacking []byte
		err     error
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	outcomes := make(chan outcome, len(keepers))
	for _, id := range keepers {
		go func() {
			lacking, err := c.Ask(ctx, id, r)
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
		needed--
		if needed == 0 {
			time.AfterFunc(c.Lease/3, cancel) // the slow ones will repair
		}
	}
	if needed > 0 {
		return nil, err
	}
	return lacking, nil
}
