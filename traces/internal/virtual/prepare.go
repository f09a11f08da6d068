package virtual

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// maxCopies bounds proxies times keyspaces, when every proxy holds them all.
const maxCopies = 4 << 20

// pollInterval is how often the tree is looked at while it forms.
const pollInterval = 100 * time.Millisecond

// prepare builds the tree, and puts each keyspace where it starts.
func (r *replay) prepare(ctx context.Context) error {
	if r.knobs.Policy.Replicas == keyspace.ReplicasAll && !Fits(r.scene) {
		return fmt.Errorf("%d keyspaces on each of %d proxies are more than %d copies: use replicas=demand",
			len(r.scene.Keyspaces), len(r.scene.Topology.Proxies), maxCopies)
	}
	if err := r.buildTree(ctx, 0); err != nil || !r.knobs.WarmUp {
		return err
	}
	return r.warmUp(ctx)
}

// buildTree starts the proxies, with every keyspace at the root. That gives leases
// of a length, or of the default if it is zero.
func (r *replay) buildTree(ctx context.Context, lease time.Duration) error {
	r.addProxy(0, lease)
	for i := 1; i < len(r.scene.Topology.Proxies); i++ {
		r.addProxy(i, 0)
	}
	return r.awaitLeases(ctx)
}

func (r *replay) addProxy(index int, lease time.Duration) {
	p := &proxy{replay: r, index: index, node: overlay.New(overlay.Config[state, update]{
		Self: idOf(index), Type: objects{r.knobs.Policy}, Admit: r.noteUpdate,
		Lease: lease, Migration: r.migration(index),
	})}
	r.proxies = append(r.proxies, p)
	if index == 0 {
		for i, k := range r.scene.Keyspaces {
			r.latest = append(r.latest, firstState(k))
			p.node.Restore(idOf(i), firstState(k), nil)
		}
		p.step(func() { p.node.Lead(1, 0) })
		return
	}
	tree, link := r.scene.Topology, overlay.Link(index)
	p.parent = r.proxies[tree.Proxies[index].Parent]
	p.uplink = tree.Delay(index, p.parent.index)
	p.parent.step(func() {
		p.parent.node.Adopt(link)
		p.parent.node.ExtendTo(link, revision)
	})
	p.step(func() {
		p.node.Attach(link)
		p.node.ExtendTo(link, revision)
	})
}

func (r *replay) awaitLeases(ctx context.Context) error {
	for slices.ContainsFunc(r.proxies, func(p *proxy) bool { return !p.node.Standing().Leased }) {
		if r.Now > 2*timeout {
			return errors.New("leases do not reach the far end of the tree: use fewer regions in a row")
		}
		if err := r.runUntil(ctx, pollInterval, never); err != nil {
			return err
		}
	}
	return nil
}

// warmUp walks every keyspace down to its dominant proxy, a link at a time. One
// stops short of a proxy that may not host it.
func (r *replay) warmUp(ctx context.Context) error {
	paths := make([][]int, len(r.proxies))
	for i := range paths {
		paths[i] = r.scene.Topology.Path(i)
	}
	for depth, moved := 1, uint64(0); ; depth++ {
		before := moved
		for i, k := range r.scene.Keyspaces {
			if path := paths[k.Dominant]; depth < len(path) &&
				!slices.ContainsFunc(path[:depth+1], func(proxy int) bool { return r.forbidden(i, proxy) }) {
				host := r.proxies[path[depth-1]]
				host.step(func() { host.node.Move(idOf(i), overlay.Link(path[depth])) })
				moved++
			}
		}
		if moved == before {
			return r.runUntil(ctx, r.knobs.Sync+pollInterval, never)
		}
		if err := r.runUntil(ctx, timeout, func() bool { return r.result.Migrations == moved }); err != nil {
			return err
		}
		if r.result.Migrations != moved {
			return fmt.Errorf("%d keyspaces did not reach their dominant proxies: replay without the warm-up",
				moved-r.result.Migrations)
		}
	}
}
