package proxy

import (
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/dns/frontend"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
)

// A catalog follows the directory: it tells the frontend which zones there are,
// and the roster which proxies.
type catalog struct {
	tree     keyspace.ID
	frontend *frontend.Frontend
	roster   *roster
	// confirmed is when the copies on disk were last known to be current.
	confirmed time.Time

	latest atomic.Pointer[keyspace.State]
	zones  atomic.Int64
}

func newCatalog(tree keyspace.ID, f *frontend.Frontend, expelled func(keyspace.ID)) *catalog {
	c := &catalog{tree: tree, frontend: f, roster: newRoster(expelled)}
	c.latest.Store(keyspace.Empty(tree))
	return c
}

func (c *catalog) directory() keyspace.Directory { return keyspace.Directory{State: c.latest.Load()} }

// roots returns the members that the operator wants in the root group.
func (c *catalog) roots() []keyspace.ID {
	roots, _ := c.directory().Roots() // the directory is whole
	return slices.DeleteFunc(roots, func(id keyspace.ID) bool {
		_, member := c.roster.get(id)
		return !member
	})
}

// publish takes in a copy, on the engine's goroutine.
func (c *catalog) publish(news engine.Copy) {
	id := keyspace.ID(news.Object)
	held := frontend.Copy{State: news.State, Subscribed: news.Subscribed, Trailing: news.Trailing, AsOf: max(news.AsOf, 0)}
	held.Epoch = news.Epoch
	if news.Subscribed {
		held.Confirmed = c.confirmed
	}
	c.frontend.Publish(id, held)
	switch {
	case news.Evicted:
	case id == c.tree:
		c.follow(news.State)
	default:
		c.roster.observe(news.State)
	}
}

func (c *catalog) follow(next *keyspace.State) {
	previous := c.directory()
	c.latest.Store(next)
	for e := range keyspace.Diff(previous.Tree(), next.Tree()) {
		if origin, id, bound := keyspace.ParseZone(e.Key, e.Value); origin != "" {
			if _, was, _ := previous.Zone(origin); was {
				c.zones.Add(-1)
			}
			c.bind(origin, id, bound)
		} else if id, a, _ := keyspace.ParseAdmission(e.Key, e.Value); id != (keyspace.ID{}) {
			c.roster.setAdmitted(id, a.Kind == keyspace.KindProxy)
		}
	}
}

func (c *catalog) bind(origin string, id keyspace.ID, bound bool) {
	if bound {
		c.zones.Add(1)
		c.frontend.Bind(origin, id)
	} else {
		c.frontend.Unbind(origin)
	}
}

// admission returns the terms on which a head may be committed.
func (c *catalog) admission(h keyspace.Head) (keyspace.Admission, error) {
	if h.Keyspace == c.tree {
		return keyspace.Admission{Kind: keyspace.KindData}, nil
	}
	a, ok, _ := c.directory().Admission(h.Keyspace) // the directory is whole
	switch {
	case !ok:
		return a, fmt.Errorf("%s: %w", h.Keyspace, keyspace.ErrNotAdmitted)
	case a.Kind == keyspace.KindProxy && h.Signer.Number != 1:
		// Otherwise a used invite could certify a later key, and take the proxy's place.
		return a, fmt.Errorf("%w under any working key but its first", keyspace.ErrNotAdmitted)
	case h.Version == 1 && !a.Expires.IsZero() && time.Now().After(a.Expires):
		return a, fmt.Errorf("%w: its admission expired at %s", keyspace.ErrNotAdmitted, a.Expires.Format(time.RFC3339))
	}
	return a, nil
}

// admit reports whether a change may be committed. A proxy's keyspace goes to
// every other proxy, so it holds the member's record and nothing else; and no
// other keyspace may pass for one.
func (c *catalog) admit(change *keyspace.Change) error {
	a, err := c.admission(change.Head())
	if err != nil {
		return err
	}
	if change.Head().Keyspace == c.tree {
		if err := c.checkSweep(change); err != nil {
			return err
		}
	}
	isProxy, edits := a.Kind == keyspace.KindProxy, 0
	for e := range change.Edits() {
		if change.Head().Keyspace == c.tree && revision.MakesPrivate(e) {
			return fmt.Errorf("%w as private: every client must read the directory", keyspace.ErrNotAdmitted)
		}
		if edits++; keyspace.MemberSpan().Contains(e.Key) != isProxy || isProxy && (e.Delete || len(e.Value) > maxMemberSize) {
			return fmt.Errorf("%w for the key %.64q", keyspace.ErrNotAdmitted, e.Key)
		}
	}
	if isProxy && edits == 0 {
		return fmt.Errorf("%w without a member's record", keyspace.ErrNotAdmitted)
	}
	return nil
}

// checkSweep refuses a change to the directory that both invites and expels a
// member. An invite sweeps away those that were never used, but its signer has
// only some proxy's word for that: nothing signed shows a keyspace to be unwritten.
func (c *catalog) checkSweep(change *keyspace.Change) error {
	var invites bool
	var expelled keyspace.ID
	for e := range change.Edits() {
		id, a, _ := keyspace.ParseAdmission(e.Key, e.Value)
		invites = invites || a.Kind == keyspace.KindProxy && !a.Expires.IsZero()
		if _, member := c.roster.get(id); member && e.Delete {
			expelled = id
		}
	}
	if invites && expelled != (keyspace.ID{}) {
		return fmt.Errorf("proxy %s has joined, but its invite was reported as unused, so nothing was changed: invite through another proxy", expelled)
	}
	return nil
}
