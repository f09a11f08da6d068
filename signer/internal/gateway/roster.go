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

// maxScanReads is how many zones a scan reads at a time.
const maxScanReads = 8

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
	directory, err := g.Client.Directory(ctx, fresh, keyspace.ZonesSpan())
	if err != nil {
		return nil, err
	}
	zones, err := directory.Zones()
	if err != nil {
		return nil, err
	}
	found := make([][]Listing, len(zones))
	reads, ctx := errgroup.WithContext(ctx)
	reads.SetLimit(maxScanReads)
	for i, origin := range slices.Sorted(maps.Keys(zones)) {
		reads.Go(func() (err error) {
			found[i], err = g.readGrants(ctx, origin, zones[origin])
			return err
		})
	}
	if err := reads.Wait(); err != nil {
		return nil, err
	}
	r := &roster{tree: directory.ID(), byEditor: map[string][]Listing{}}
	for _, zone := range slices.Concat(found...) {
		r.byEditor[zone.Grant.Name] = append(r.byEditor[zone.Grant.Name], zone)
	}
	return r, nil
}

// readGrants returns none for a zone that this signer cannot sign.
func (g *Gateway) readGrants(ctx context.Context, origin string, id keyspace.ID) (found []Listing, _ error) {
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
