package gateway

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/edit/grant"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// A scan reads maxScanReads zones at a time, and waits scanReadTimeout for each.
const (
	maxScanReads    = 8
	scanReadTimeout = 10 * time.Second
)

// A Listing is a zone in which an editor has a grant.
type Listing struct {
	Origin   string
	Keyspace keyspace.ID
	Serial   uint32
	Signed   bool
	Grant    grant.Editor
}

// A roster lists the grants in the signer's zones, since a key does not say where it has any.
type roster struct {
	tree keyspace.ID
	// byEditor is in order of origin. Two zones may know different keys by one name.
	byEditor map[string][]Listing
	// unread has the zones that the scan could not read. Their listings are those of the scan before.
	unread map[keyspace.ID]bool
}

// findReadable returns a zone in which the scan itself saw a key's grant.
func (r *roster) findReadable(key edit.Key) (_ keyspace.ID, ok bool) {
	for _, zone := range r.zonesOf(key) {
		if !r.unread[zone.Keyspace] {
			return zone.Keyspace, true
		}
	}
	return keyspace.ID{}, false
}

func (r *roster) listingsIn(id keyspace.ID) (found []Listing) {
	for _, zones := range r.byEditor {
		if at := slices.IndexFunc(zones, func(zone Listing) bool { return zone.Keyspace == id }); at >= 0 {
			found = append(found, zones[at])
		}
	}
	return found
}

func (r *roster) zonesOf(key edit.Key) (zones []Listing) {
	if key.Tree != r.tree {
		return nil
	}
	public, now := key.Public(), time.Now()
	for _, zone := range r.byEditor[key.Name] {
		if slices.Equal(zone.Grant.PublicKey, public[:]) && !zone.Grant.Expired(now) {
			zones = append(zones, zone)
		}
	}
	return zones
}

// scan reads the roster anew. One scan runs at a time, however many keys are unknown.
func (g *Gateway) scan(ctx context.Context) (*roster, error) {
	return g.scans.Do(ctx, func() (*roster, error) {
		r, err := g.readRoster(g.life)
		if err == nil {
			g.roster.Store(r)
		}
		return r, err
	})
}

func (g *Gateway) readRoster(ctx context.Context) (*roster, error) {
	zones, directory, err := g.Finder.Zones(ctx, fresh)
	if err != nil {
		return nil, err
	}
	origins := slices.Sorted(maps.Keys(zones))
	found := make([][]Listing, len(zones))
	errs := make([]error, len(zones))
	var reads errgroup.Group
	reads.SetLimit(maxScanReads)
	for i, origin := range origins {
		reads.Go(func() error {
			found[i], errs[i] = g.readGrants(ctx, origin, zones[origin])
			return nil
		})
	}
	_ = reads.Wait() // the errors are in errs
	r := &roster{tree: directory.ID(), byEditor: map[string][]Listing{}, unread: map[keyspace.ID]bool{}}
	for i, origin := range origins {
		if errs[i] != nil {
			g.Log.Warn("cannot read a zone's editors, so its listing may be out of date", "zone", origin, "err", errs[i])
			r.unread[zones[origin]] = true
			found[i] = g.roster.Load().listingsIn(zones[origin])
		}
	}
	for _, zone := range slices.Concat(found...) {
		r.byEditor[zone.Grant.Name] = append(r.byEditor[zone.Grant.Name], zone)
	}
	return r, nil
}

// readGrants returns none for a zone that this signer cannot sign.
func (g *Gateway) readGrants(ctx context.Context, origin string, id keyspace.ID) (found []Listing, _ error) {
	ctx, cancel := context.WithTimeout(ctx, scanReadTimeout)
	defer cancel()
	if _, err := g.Finder.Own(ctx, origin, id, 0); isForeign(err) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	state, err := g.Client.Read(ctx, id, fresh, append(edits.Spans(origin), grant.AllSpan())...)
	if errors.Is(err, keyspace.ErrPrivate) { // its key has been retired
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	editors, err := grant.All(state.Tree())
	soa := soaOf(origin, state)
	for _, editor := range editors {
		found = append(found, Listing{Origin: origin, Keyspace: id, Serial: soa.Serial, Signed: soa.Signed, Grant: editor})
	}
	return found, err
}

// soaOf returns the zero SOA for a zone that has none yet.
func soaOf(origin string, state *keyspace.State) zoneedit.SOA {
	key, _ := rrset.Key(origin, dns.TypeSOA) // a directory holds valid names
	value, _, _ := state.Tree().Get(key)     // it has been read
	soa, _ := zoneedit.ParseSOA(value)
	return soa
}

func isForeign(err error) bool {
	return errors.Is(err, keyring.ErrNotOwner) || errors.Is(err, keyring.ErrNoKey)
}
