package client

import (
	"context"
	"errors"
	"net/http"
	"sync"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

// maxBindings bounds the zones whose place in the directory a client remembers.
const maxBindings = 1024

// errUnconfirmed means that a remembered binding may be out of date.
var errUnconfirmed = errors.New("the directory must be read again")

// bindings holds, for each zone, the verified part of the directory that last
// led to it. A proxy need only confirm that the directory is the same.
type bindings struct {
	mu    sync.Mutex
	parts map[string]keyspace.Directory
}

func (b *bindings) keep(origin string, part keyspace.Directory) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.parts == nil || len(b.parts) >= maxBindings {
		b.parts = map[string]keyspace.Directory{}
	}
	b.parts[origin] = part
}

// find returns a name's zone, if a remembered part of the directory proves it.
func (b *bindings) find(name string, rrtype uint16) (Zone, keyspace.Directory, bool) {
	name = dns.CanonicalName(name)
	b.mu.Lock()
	part, ok := b.parts[name]
	for at, end := 0, false; !ok && !end; {
		at, end = dns.NextLabel(name, at)
		part, ok = b.parts[dns.Fqdn(name[at:])]
	}
	b.mu.Unlock()
	if !ok {
		return Zone{}, part, false
	}
	origin, id, ok, _ := httpapi.ZoneOf(part, name, rrtype) // not ok if the part does not say
	return Zone{origin, id, part.Version()}, part, ok
}

// readBound is readSigned for a keyspace that was found in a remembered directory.
func (c *Client) readBound(ctx context.Context, id keyspace.ID, directory keyspace.Directory, level keyspace.Level, spans []keyspace.Span) (*keyspace.State, error) {
	if seen, err := c.pins.load(directory.ID()); err != nil || seen.History != directory.History() {
		return nil, errUnconfirmed
	}
	state, err := c.readPinned(ctx, id, level, func(level keyspace.Level) (*keyspace.State, error) {
		q := proofCall(id, level, spans)
		q.path += httpapi.WithDirectory
		q.check = func(h http.Header) error {
			if h.Get(httpapi.DirectoryHeader) != directory.History().String() {
				return errUnconfirmed
			}
			return nil
		}
		proof, err := c.do(ctx, q)
		if err != nil {
			return nil, err
		}
		return c.checkProof(id, proof, spans)
	})
	if err == nil && state.Version() == 0 {
		return nil, errUnconfirmed
	}
	return state, err
}
