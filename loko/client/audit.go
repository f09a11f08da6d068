package client

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/internal/format/branch"
	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/keyspace"
)

// maxAuditCalls is how many proxies or logs an audit asks at once.
const maxAuditCalls = 16

// An Audit is a comparison of the heads that proxies hold.
type Audit struct {
	// Proxies are those that answered, and Unreachable the rest.
	Proxies     []string      `json:"proxies"`
	Unreachable []Unreachable `json:"unreachable"`
	Keyspaces   int           `json:"keyspaces"`
	Behind      []Lag         `json:"behind"`
	Forks       []Fork        `json:"forks"`
	// LostBranches are the losing sides of forks that have healed.
	LostBranches []LostBranch `json:"lost_branches,omitempty"`
}

// A LostBranch is a file that a proxy says it keeps in its data folder.
type LostBranch struct {
	Proxy    string      `json:"proxy"`
	Keyspace keyspace.ID `json:"keyspace"`
	Version  uint64      `json:"version"`
	File     string      `json:"file"`
}

// Unreachable is a proxy that gave no verified heads.
type Unreachable struct {
	Proxy  string `json:"proxy"`
	Reason string `json:"reason"`
}

// A Lag is a proxy's older version of a keyspace.
type Lag struct {
	Proxy    string      `json:"proxy"`
	Keyspace keyspace.ID `json:"keyspace"`
	Version  uint64      `json:"version"`
	Newest   uint64      `json:"newest"`
	// Proven is false if nobody's heads reach back far enough to rule out a fork.
	Proven bool `json:"proven"`
}

// A target is one of the proxies in an audit.
type target struct {
	name   string
	member keyspace.ID // if the directory gave the address
	client *Client
	heads  []keyspace.Head
	lost   []branch.File
	err    error
}

// An observation is a head, and who showed it.
type observation struct {
	head keyspace.Head
	by   *target
}

// Audit compares the heads held by the proxies at urls or, if there are none,
// by every member of the client's tree. It needs no root, and neither uses nor
// moves the pins. A fork is a finding, and not an error.
func (c *Client) Audit(ctx context.Context, urls ...string) (*Audit, error) {
	tree, err := c.Tree(ctx)
	if err != nil {
		return nil, err
	}
	targets, err := auditTargets(ctx, c.URL(), urls, Options{Trees: []keyspace.ID{tree}, HTTPClient: c.conn.http})
	if err != nil {
		return nil, err
	}
	inParallel(len(targets), func(i int) { targets[i].fetchHeads(ctx) })

	audit := &Audit{Proxies: []string{}, Unreachable: []Unreachable{}, Behind: []Lag{}, Forks: []Fork{}}
	seen := map[keyspace.ID][]observation{}
	for _, t := range targets {
		if t.err != nil {
			audit.Unreachable = append(audit.Unreachable, Unreachable{t.name, t.err.Error()})
			continue
		}
		audit.Proxies = append(audit.Proxies, t.name)
		for _, f := range t.lost {
			audit.LostBranches = append(audit.LostBranches, LostBranch{t.name, f.Keyspace, f.Version, f.Name})
		}
		for _, head := range t.heads {
			seen[head.Keyspace] = append(seen[head.Keyspace], observation{head, t})
		}
	}
	ids := slices.SortedFunc(maps.Keys(seen), func(a, b keyspace.ID) int { return bytes.Compare(a[:], b[:]) })
	lags, forks := make([][]Lag, len(ids)), make([][]Fork, len(ids))
	inParallel(len(ids), func(i int) { lags[i], forks[i] = compareHeads(ctx, seen[ids[i]]) })
	audit.Keyspaces = len(ids)
	audit.Behind = append(audit.Behind, slices.Concat(lags...)...)
	audit.Forks = append(audit.Forks, slices.Concat(forks...)...)
	return audit, ctx.Err()
}

// inParallel calls do with 0 to n-1, a few at a time.
func inParallel(n int, do func(int)) {
	var group errgroup.Group
	group.SetLimit(maxAuditCalls)
	for i := range n {
		group.Go(func() error { do(i); return nil })
	}
	_ = group.Wait() // nothing fails
}

// auditTargets returns the proxies at urls or, if there are none, the members that
// the proxy at own lists.
func auditTargets(ctx context.Context, own string, urls []string, options Options) (targets []*target, err error) {
	for _, url := range urls {
		client, err := New(url, options)
		if err != nil {
			return nil, err
		}
		targets = append(targets, &target{name: client.URL(), client: client})
	}
	if len(urls) > 0 {
		return targets, nil
	}
	unpinned, err := New(own, options)
	if err != nil {
		return nil, err
	}
	local := keyspace.Level{Kind: keyspace.Local}
	directory, err := unpinned.Directory(ctx, local, keyspace.AdmissionsSpan())
	if err != nil {
		return nil, err
	}
	admissions, _ := directory.Admissions() // the read covered them
	for id, a := range admissions {
		if a.Kind != keyspace.KindProxy {
			continue
		}
		state, err := unpinned.Read(ctx, id, local, keyspace.MemberSpan())
		t := &target{name: id.String(), member: id, err: err}
		if err == nil && state.Version() == 0 {
			continue // an invite
		} else if err == nil {
			member, _ := state.Member() // if it is malformed, it has no address
			t.name = cmp.Or(member.Name, t.name)
			t.client, t.err = New(member.API, options)
		}
		targets = append(targets, t)
	}
	slices.SortFunc(targets, func(a, b *target) int { return cmp.Compare(a.name, b.name) })
	return targets, nil
}

func (t *target) fetchHeads(ctx context.Context) {
	if t.err != nil {
		return
	}
	// A member that listens on loopback elsewhere names whatever listens there here.
	status, err := t.client.Status(ctx, false)
	switch {
	case err != nil:
		t.err = err
	case status.Tree != t.client.conn.trees[0]:
		t.err = fmt.Errorf("%s serves another tree", t.client.URL())
	case t.member != keyspace.ID{} && status.ID != t.member:
		t.err = fmt.Errorf("another proxy answers at %s: give its URL", t.client.URL())
	default:
		t.lost = status.LostBranches
		t.heads, t.err = t.client.heads.current(ctx)
	}
}

// compareHeads checks each observation of one keyspace against the line of heads
// that leads to the newest.
func compareHeads(ctx context.Context, observations []observation) (lags []Lag, forks []Fork) {
	slices.SortStableFunc(observations, func(a, b observation) int {
		return cmp.Compare(b.head.Version, a.head.Version)
	})
	newest, oldest := observations[0].head, observations[len(observations)-1].head
	// Where the logs leave a gap, a line of its own begins below it.
	line := map[uint64]observation{}
	proven := true
	reported := map[keyspace.Hash]bool{}
	for i, o := range observations {
		known, ok := line[o.head.Version]
		if !ok {
			known, ok = line[o.head.Version+1]
		}
		ok = ok && isSigned(known.head) // or it would be no evidence
		if fork := (Fork{Heads: [2]keyspace.Head{known.head, o.head}}); ok && fork.Check() == nil {
			fork.Proxies = [2]string{known.by.name, o.by.name}
			if !reported[o.head.History()] {
				reported[o.head.History()] = true
				forks = append(forks, fork)
			}
			continue
		}
		line[o.head.Version] = o
		proven = proven && (ok || i == 0)
		if o.head.Version < newest.Version {
			lags = append(lags, Lag{o.by.name, o.head.Keyspace, o.head.Version, newest.Version, proven})
		}
		if _, reached := line[oldest.Version+1]; !reached && o.head.Version > oldest.Version {
			o.extend(ctx, line, oldest.Version)
		}
	}
	return lags, forks
}

// extend adds to line the heads that the target keeps before this one.
func (o observation) extend(ctx context.Context, line map[uint64]observation, from uint64) {
	// Without them, a lag is unproven.
	chain, _ := o.by.client.heads.lineageOf(ctx, o.head, from, min(o.head.Version-from+1, lineage.MaxHeads))
	for _, l := range chain {
		line[l.Head.Version] = observation{l.Head, o.by}
	}
}
