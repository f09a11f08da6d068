package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
)

// A Zone is a binding in the directory.
type Zone struct {
	Origin    string // absolute and in lower case
	Keyspace  keyspace.ID
	Directory uint64 // the version of the directory that was read
}

// An Answer is what a zone's owner has signed about a name. It is the stored
// data: wildcards are not expanded, and aliases and delegations not followed.
type Answer struct {
	Zone       Zone
	Head       keyspace.Head
	Name       string   // absolute
	Records    []dns.RR // of the type asked; none if they are proven absent
	Signatures []dns.RR // the RRSIGs that cover Records
	Alias      dns.RR   // the CNAME at the name, if it stands in place of Records
	NameExists bool     // there are records at the name or below it
	Cover      *Cover   // what DNS answers from instead, if anything
}

// FindZone returns the zone that holds the records of a name and type: the
// closest around the name, or for a DS its parent. The final dot is optional.
func (c *Client) FindZone(ctx context.Context, name string, rrtype uint16, level keyspace.Level) (Zone, error) {
	name, err := zonefile.Name(name)
	if err != nil {
		return Zone{}, err
	}
	directory, err := c.viewDirectory(ctx, level, c.view.FindSpans(dns.CanonicalName(name))...)
	if err != nil {
		return Zone{}, err
	}
	found, ok, err := c.view.FindZone(directory, name, rrtype)
	if err != nil {
		return Zone{}, err
	} else if !ok {
		return Zone{}, fmt.Errorf("%w: no zone of this tree holds %s: type the name in full, "+
			"or apply its zone file first", ErrNoZone, name)
	}
	if found.In != c.view {
		return Zone{}, &view.PublicZoneError{View: c.view, Origin: found.Origin, Kind: ErrNoZone}
	}
	c.bindings.parts.put(found.Origin, directory)
	return Zone{found.Origin, found.Keyspace, directory.Version()}, nil
}

// Zone returns the zone whose apex is origin.
func (c *Client) Zone(ctx context.Context, origin string, level keyspace.Level) (Zone, error) {
	if origin, in := view.Split(origin); in != view.Public {
		return c.InView(string(in)).Zone(ctx, origin, level)
	}
	origin, err := zonefile.Name(origin)
	if err != nil {
		return Zone{}, err
	}
	zone, err := c.FindZone(ctx, origin, dns.TypeSOA, level)
	if err == nil && zone.Origin != dns.CanonicalName(origin) {
		return Zone{}, fmt.Errorf("%w: %s is a name within zone %s", ErrNoZone, origin, zone.Origin)
	}
	return zone, err
}

// Lookup returns the verified records of a name and type, or their verified
// absence. Type ANY gives all records at the name, and RRSIG all signatures.
func (c *Client) Lookup(ctx context.Context, name string, rrtype uint16, level keyspace.Level) (*Answer, error) {
	name, err := zonefile.Name(name)
	if err != nil {
		return nil, err
	}
	var refusal error
	bound, directory, ok := c.bindings.find(name, rrtype)
	if ok && c.view == view.Public {
		answer, err := c.lookupIn(bound, name, rrtype, func(spans []keyspace.Span) (*keyspace.State, error) {
			return c.readBound(c.credentials.remembered(ctx, bound.Keyspace), bound.Keyspace, directory, level, spans)
		})
		switch {
		case errors.Is(err, errUnconfirmed), errors.Is(err, keyspace.ErrPrivate): // a keyring may have the means
		case errors.As(err, new(*httpapi.Error)): // the keyspace may no longer serve the zone
			refusal = err
		default:
			return answer, err
		}
	}
	zone, err := c.FindZone(ctx, name, rrtype, level)
	if errors.As(err, new(*view.PublicZoneError)) {
		return c.InView("").Lookup(ctx, name, rrtype, level)
	}
	if err != nil {
		return nil, err
	} else if refusal != nil && zone == bound {
		return nil, refusal
	}
	return c.lookupIn(zone, name, rrtype, func(spans []keyspace.Span) (*keyspace.State, error) {
		return c.readSigned(ctx, zone.Keyspace, level, spans...)
	})
}

func (c *Client) lookupIn(
	zone Zone, name string, rrtype uint16, read func([]keyspace.Span) (*keyspace.State, error),
) (*Answer, error) {
	spans, err := spansAt(name, rrtype)
	if err != nil {
		return nil, err
	}
	path, err := descend(zone.Origin, name)
	if err != nil {
		return nil, err
	}
	state, err := read(append(path.spans(), spans...))
	if err != nil {
		return nil, err
	}
	answer := &Answer{Zone: zone, Head: state.Head(), Name: name}
	if err := answer.fill(state.Tree(), spans, rrtype); err != nil {
		return nil, c.conn.unverified(zone.Keyspace, err)
	}
	if answer.Cover, err = path.cover(state.Tree(), rrtype); err != nil {
		return nil, c.conn.unverified(zone.Keyspace, err)
	}
	return answer, nil
}

// spansAt returns the spans of the records at a name that may answer for a type.
func spansAt(name string, rrtype uint16) ([]keyspace.Span, error) {
	data, err := rrset.NameSpan(name)
	if err != nil {
		return nil, err
	}
	spans := []keyspace.Span{data}
	for _, denial := range []uint16{dns.TypeNSEC, dns.TypeNSEC3} {
		if !slices.Contains([]uint16{denial, dns.TypeANY, dns.TypeRRSIG}, rrtype) {
			continue
		}
		key, err := rrset.Key(name, denial)
		if err != nil {
			return nil, err
		}
		spans = append(spans, keyspace.Key(key))
	}
	return spans, nil
}

func (a *Answer) fill(tree keyspace.Tree, spans []keyspace.Span, rrtype uint16) error {
	for _, span := range spans {
		entries, err := tree.Scan(span)
		if err != nil {
			return err
		}
		for key, value := range entries {
			records, err := rrset.Decode(key, value)
			if err != nil {
				return err
			}
			a.add(records, rrtype)
		}
	}
	if len(a.Records) > 0 {
		a.Alias = nil
		a.NameExists = true
		return nil
	}
	// Names below follow the name itself, so its neighbour tells if there are any.
	below, err := rrset.SubtreeSpan(a.Name)
	if err != nil {
		return err
	}
	a.NameExists, err = holdsAny(tree, below)
	return err
}

// add takes what was asked from one RRset and its signatures.
func (a *Answer) add(set []dns.RR, asked uint16) {
	setType := set[0].Header().Rrtype
	if setType == dns.TypeCNAME {
		a.Alias = set[0]
	}
	for _, rr := range set {
		switch rrtype := rr.Header().Rrtype; {
		case rrtype == asked, asked == dns.TypeANY && rrtype == setType:
			a.Records = append(a.Records, rr)
		case setType == asked, asked == dns.TypeANY:
			a.Signatures = append(a.Signatures, rr)
		}
	}
}

// Export writes a zone as a zone file, once all of it is verified. A comment names
// the version, which is the base when the file is merged.
func (c *Client) Export(ctx context.Context, w io.Writer, origin string, level keyspace.Level) error {
	zone, err := c.Zone(ctx, origin, level)
	if err != nil {
		return err
	}
	state, err := c.readSigned(ctx, zone.Keyspace, level, rrset.Spans()...)
	if err != nil {
		return err
	}
	return zonefile.Export(w, zone.Origin, state)
}
