package client

import (
	"context"
	"errors"
	"net/http"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

// errUnconfirmed means that a remembered binding may be out of date.
var errUnconfirmed = errors.New("the directory must be read again")

// bindings holds, for each zone, the verified part of the directory that last
// led to it. A proxy need only confirm that the directory is the same.
type bindings struct {
	parts cache[string, keyspace.Directory]
}

// find returns a name's zone, if a remembered part of the directory proves it.
func (b *bindings) find(name string, rrtype uint16) (Zone, keyspace.Directory, bool) {
	name = dns.CanonicalName(name)
	part, ok := b.parts.get(name)
	for at, end := 0, false; !ok && !end; {
		at, end = dns.NextLabel(name, at)
		part, ok = b.parts.get(dns.Fqdn(name[at:]))
	}
	if !ok {
		return Zone{}, part, false
	}
	origin, id, ok, _ := httpapi.ZoneOf(part, name, rrtype) // not ok if the part does not say
	return Zone{origin, id, part.Version()}, part, ok
}

// readBound is readSigned for a keyspace that was found in a remembered directory.
func (c *Client) readBound(
	ctx context.Context, id keyspace.ID, directory keyspace.Directory, level keyspace.Level, spans []keyspace.Span,
) (*keyspace.State, error) {
	if seen, err := c.pins.store.pin(directory.ID()); err != nil || seen.History != directory.History() {
		return nil, errUnconfirmed
	}
	state, err := c.pins.read(ctx, id, level, func(level keyspace.Level) (*keyspace.State, error) {
		q := proofCall(id, level, spans)
		q.path += httpapi.WithDirectory
		q.check = func(h http.Header) error {
			if h.Get(httpapi.DirectoryHeader) != directory.History().String() {
				return errUnconfirmed
			}
			return nil
		}
		proof, err := c.conn.do(ctx, q)
		if err != nil {
			return nil, err
		}
		return c.conn.checkProof(id, proof, spans)
	})
	if err == nil && state.Version() == 0 {
		return nil, errUnconfirmed
	}
	return state, err
}
