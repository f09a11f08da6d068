// Package flatten resolves the targets of ALIAS records, and publishes their addresses.
//
// A [Keeper] watches each zone's index of ALIAS records, and runs a task for each record. The
// zone is the only store: whatever fails, or restarts, leaves it with the last good addresses.
package flatten

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/dnsdata/alias"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/directory"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
	"github.com/loko-dns/loko/signer/internal/zonelist"
)

const (
	// Each round reads the heads of zonesPerRound zones, and the indexes of those that have changed.
	roundPause    = 500 * time.Millisecond
	zonesPerRound = 50

	maxPerZone   = 4096
	maxResolving = 64
)

var followingKey = []byte(httpapi.FollowingKey)

// Parts are what a [Keeper] works with.
type Parts struct {
	Finder    *directory.Finder
	Committer *commit.Committer
	Finisher  *zoneedit.Finisher
	// Resolver returns that of the present settings. While there is none, nothing is read or sent.
	Resolver func() Resolver
	Log      *slog.Logger
}

// A Keeper keeps the addresses of the ALIAS records in the zones that a signer has keys for.
// A signer in a view keeps only that view's, since its resolver may be for insiders.
type Keeper struct {
	parts    Parts
	slots    chan struct{}
	list     zonelist.List
	resolver Resolver
	running  sync.WaitGroup

	mu    sync.Mutex // for States, as only Run writes
	zones map[string]*zone
}

// A zone is one that has been read.
type zone struct {
	index
	tasks   map[alias.Record]runningTask
	tooMany time.Time // since when; zero while all its records have tasks
}

type index struct {
	id      keyspace.ID
	history keyspace.Hash
	records []alias.Record
}

type runningTask struct {
	*task
	stop context.CancelFunc
}

// New returns a keeper, which does nothing until it runs.
func New(parts Parts) *Keeper {
	return &Keeper{
		parts: parts, slots: make(chan struct{}, maxResolving), zones: map[string]*zone{},
		list: zonelist.List{Everywhere: parts.Finder.View() == view.Public},
	}
}

// Run keeps the addresses until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	defer k.running.Wait()
	zonelist.Loop{
		Pause: roundPause, Failure: "cannot look for ALIAS records, and will keep trying", Log: k.parts.Log,
	}.Run(ctx, k.round)
}

func (k *Keeper) round(ctx context.Context) error {
	if resolver := k.parts.Resolver(); resolver != k.resolver {
		k.resolver = resolver
		k.drop(func(string) bool { return true })
	}
	if k.resolver == "" {
		return nil
	}
	if _, err := k.list.Refresh(ctx, k.parts.Finder.Client); err != nil {
		return err
	}
	k.drop(func(name string) bool { return k.list.Zones[name] != k.zones[name].id })
	due := k.list.Due(zonesPerRound, func(name string) bool { return k.zones[name] == nil })
	read, err := zonelist.Each(due, func(name string) (index, error) { return k.read(ctx, name) })
	k.mu.Lock()
	defer k.mu.Unlock()
	for name, now := range read {
		k.update(ctx, name, now)
	}
	return err
}

func (k *Keeper) drop(unwanted func(name string) bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for name, z := range k.zones {
		if unwanted(name) {
			for _, t := range z.tasks {
				t.stop()
			}
			delete(k.zones, name)
		}
	}
}

// read returns a zone's index, which is empty for another owner's.
func (k *Keeper) read(ctx context.Context, name string) (index, error) {
	id, c := k.list.Zones[name], k.parts.Finder.Client
	last := k.zones[name]
	if last == nil || last.history == (keyspace.Hash{}) { // a key can be imported at any time
		if _, err := k.parts.Finder.Own(ctx, name, id, 0); errors.Is(err, keyring.ErrNotOwner) {
			return index{id: id}, nil
		} else if err != nil {
			return index{}, err
		}
	} else if head, err := c.Read(ctx, id, zonelist.Fresh); err != nil || head.History() == last.history {
		return last.index, err
	}
	state, err := c.Read(ctx, id, zonelist.Fresh, alias.IndexSpan(), keyspace.Key(followingKey))
	if err != nil {
		return index{}, err
	}
	_, followed, _ := state.Tree().Get(followingKey) // it has been read
	records, err := alias.Indexed(state.Tree(), followed)
	return index{id, state.History(), records}, err
}

// update leaves a task running for each record of an index, and for no other.
func (k *Keeper) update(ctx context.Context, name string, now index) {
	z := k.zones[name]
	if z == nil {
		z = new(zone)
		k.zones[name] = z
	} else if z.history == now.history {
		return
	}
	z.index = now
	if len(now.records) <= maxPerZone {
		z.tooMany = time.Time{}
	} else if z.tooMany.IsZero() {
		z.tooMany = time.Now().UTC()
		k.parts.Log.Error("a zone has too many ALIAS records, and the rest are not resolved: use CNAME below the apex",
			"zone", name, "limit", maxPerZone)
	}
	going := z.tasks
	z.tasks = map[alias.Record]runningTask{}
	for _, r := range now.records[:min(len(now.records), maxPerZone)] {
		t, ok := going[r]
		if !ok {
			t = k.start(ctx, &task{
				Parts: &k.parts, record: r, zone: name, id: now.id, resolver: k.resolver, slots: k.slots,
			})
		}
		z.tasks[r] = t
		delete(going, r)
	}
	for _, t := range going {
		t.stop()
	}
}

func (k *Keeper) start(ctx context.Context, t *task) runningTask {
	ctx, stop := context.WithCancel(ctx)
	k.running.Go(func() { t.run(ctx) })
	return runningTask{t, stop}
}

// States returns how each zone with ALIAS records stands, by qualified name.
func (k *Keeper) States() map[string]httpapi.Follow {
	k.mu.Lock()
	defer k.mu.Unlock()
	states := map[string]httpapi.Follow{}
	for name, z := range k.zones {
		if len(z.tasks) == 0 {
			continue
		}
		name = k.parts.Finder.View().Qualify(name)
		state := httpapi.Follow{Zone: name, Since: z.tooMany}
		for _, t := range z.tasks {
			if since := t.failingSince.Load(); since != nil && (state.Since.IsZero() || since.Before(state.Since)) {
				state.Since = *since
			}
		}
		if !state.Since.IsZero() {
			state.Fault = httpapi.Unresolved
		}
		states[name] = state
	}
	return states
}
