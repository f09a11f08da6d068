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
	"github.com/loko-dns/loko/internal/format/httpapi"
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

// A witness is one of the proxies in an audit.
type witness struct {
	name   string
	member keyspace.ID // if the directory gave the address
	client *Client
	heads  []keyspace.Head
	lost   []branch.File
	err    error
}

// A sighting is a head, and who showed it.
type sighting struct {
	head keyspace.Head
	by   *witness
}

// Audit compares the heads held by the proxies at urls or, if there are none,
// by every member of the client's tree. It needs no root, and neither uses nor
// moves the pins. A fork is a finding, and not an error.
func (c *Client) Audit(ctx context.Context, urls ...string) (*Audit, error) {
	tree, err := c.Tree(ctx)
	if err != nil {
		return nil, err
	}
	witnesses, err := c.witnesses(ctx, tree, urls)
	if err != nil {
		return nil, err
	}
	each(len(witnesses), func(i int) { witnesses[i].testify(ctx) })

	audit := &Audit{Proxies: []string{}, Unreachable: []Unreachable{}, Behind: []Lag{}, Forks: []Fork{}}
	seen := map[keyspace.ID][]sighting{}
	for _, w := range witnesses {
		if w.err != nil {
			audit.Unreachable = append(audit.Unreachable, Unreachable{w.name, w.err.Error()})
			continue
		}
		audit.Proxies = append(audit.Proxies, w.name)
		for _, f := range w.lost {
			audit.LostBranches = append(audit.LostBranches, LostBranch{w.name, f.Keyspace, f.Version, f.Name})
		}
		for _, head := range w.heads {
			seen[head.Keyspace] = append(seen[head.Keyspace], sighting{head, w})
		}
	}
	ids := slices.SortedFunc(maps.Keys(seen), func(a, b keyspace.ID) int { return bytes.Compare(a[:], b[:]) })
	lags, forks := make([][]Lag, len(ids)), make([][]Fork, len(ids))
	each(len(ids), func(i int) { lags[i], forks[i] = compareHeads(ctx, seen[ids[i]]) })
	audit.Keyspaces = len(ids)
	audit.Behind, audit.Forks = append(audit.Behind, slices.Concat(lags...)...), append(audit.Forks, slices.Concat(forks...)...)
	return audit, ctx.Err()
}

func each(n int, do func(int)) {
	var group errgroup.Group
	group.SetLimit(maxAuditCalls)
	for i := range n {
		group.Go(func() error { do(i); return nil })
	}
	_ = group.Wait() // nothing fails
}

func (c *Client) witnesses(ctx context.Context, tree keyspace.ID, urls []string) (witnesses []*witness, err error) {
	options := Options{Trees: []keyspace.ID{tree}, HTTPClient: c.http}
	for _, url := range urls {
		client, err := New(url, options)
		if err != nil {
			return nil, err
		}
		witnesses = append(witnesses, &witness{name: client.url, client: client})
	}
	if len(urls) > 0 {
		return witnesses, nil
	}
	unpinned, err := New(c.url, options)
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
		w := &witness{name: id.String(), member: id, err: err}
		if err == nil && state.Version() == 0 {
			continue // an invite
		} else if err == nil {
			member, _ := state.Member() // if it is malformed, it has no address
			w.name = cmp.Or(member.Name, w.name)
			w.client, w.err = New(member.API, options)
		}
		witnesses = append(witnesses, w)
	}
	slices.SortFunc(witnesses, func(a, b *witness) int { return cmp.Compare(a.name, b.name) })
	return witnesses, nil
}

func (w *witness) testify(ctx context.Context) {
	if w.err != nil {
		return
	}
	// A member that listens on loopback elsewhere names whatever listens there here.
	status, err := w.client.Status(ctx, false)
	switch {
	case err != nil:
		w.err = err
	case status.Tree != w.client.trees[0]:
		w.err = fmt.Errorf("%s serves another tree", w.client.url)
	case w.member != keyspace.ID{} && status.ID != w.member:
		w.err = fmt.Errorf("another proxy answers at %s: give its URL", w.client.url)
	default:
		w.lost = status.LostBranches
		w.heads, w.err = w.client.heads(ctx, httpapi.HeadsPath)
	}
}

// compareHeads holds each sighting of one keyspace against the line of heads
// that leads to the newest.
func compareHeads(ctx context.Context, sightings []sighting) (lags []Lag, forks []Fork) {
	slices.SortStableFunc(sightings, func(a, b sighting) int { return cmp.Compare(b.head.Version, a.head.Version) })
	newest, oldest := sightings[0].head, sightings[len(sightings)-1].head
	// Where the logs leave a gap, a line of its own begins below it.
	line, proven := map[uint64]sighting{}, true
	reported := map[keyspace.Hash]bool{}
	for i, s := range sightings {
		known, ok := line[s.head.Version]
		if !ok {
			known, ok = line[s.head.Version+1]
		}
		ok = ok && isSigned(known.head) // or it would be no evidence
		if fork := (Fork{Heads: [2]keyspace.Head{known.head, s.head}}); ok && fork.Check() == nil {
			if fork.Proxies = [2]string{known.by.name, s.by.name}; !reported[s.head.History()] {
				reported[s.head.History()], forks = true, append(forks, fork)
			}
			continue
		}
		line[s.head.Version], proven = s, proven && (ok || i == 0)
		if s.head.Version < newest.Version {
			lags = append(lags, Lag{s.by.name, s.head.Keyspace, s.head.Version, newest.Version, proven})
		}
		if _, reached := line[oldest.Version+1]; !reached && s.head.Version > oldest.Version {
			s.extend(ctx, line, oldest.Version)
		}
	}
	return lags, forks
}

// extend adds to line the heads that the witness keeps before this one.
func (s sighting) extend(ctx context.Context, line map[uint64]sighting, from uint64) {
	chain, _ := s.by.client.lineageOf(ctx, s.head, from, min(s.head.Version-from+1, lineage.MaxHeads)) // without them, a lag is unproven
	for _, l := range chain {
		line[l.Head.Version] = sighting{l.Head, s.by}
	}
}
