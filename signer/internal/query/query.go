// Package query answers queries and transfers at the signer, for the programs that read a
// zone where they update it. Its answers are linearizable, and never steered.
package query

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority"
	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/internal/dns/transfer"
	"github.com/loko-dns/loko/internal/dnsdata/tsig"
	"github.com/loko-dns/loko/internal/edit/grant"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/exchange"
	"github.com/loko-dns/loko/signer/internal/mirror"
	"github.com/loko-dns/loko/signer/internal/update"
)

const (
	// maxUnsigned keeps requests that need no key from crowding out the others.
	maxUnsigned  = 256
	maxTransfers = 32
)

var errPrivate = update.Refuse(dns.RcodeRefused, "the zone is private: sign with a TSIG key that may update it")

// A Server answers from a daemon's copies. It is safe for concurrent use.
type Server struct {
	Client *client.Client
	Zones  *mirror.Set

	unsigned, transfers atomic.Int32 // in progress
}

// A Request is a standard query, and what its sender may do.
type Request struct {
	exchange.Request
	// Signature is nil, or has been verified. Grants are those of its key.
	Signature *tsig.Reply
	Grants    grant.Rules
	Transfers transfer.Rules
}

// An answer is a request, and its response in the making.
type answer struct {
	Request
	query    wire.Query
	response wire.Response
	zone     client.Zone
}

// Answer is an [exchange.Reply]. After an error the caller must send one more message, to say so.
func (s *Server) Answer(ctx context.Context, r Request, send exchange.Send) (last []byte, _ error) {
	if r.Signature == nil {
		defer s.unsigned.Add(-1)
		if s.unsigned.Add(1) > maxUnsigned {
			return nil, errors.New("too many unsigned queries are in progress")
		}
	}
	a := &answer{Request: r}
	if err := a.start(); err != nil {
		return nil, err
	}
	err := s.findZone(ctx, a)
	if err == nil && a.query.IsTransfer() {
		err = s.transfer(ctx, a, send)
	} else if err == nil {
		err = s.lookUp(ctx, a)
	}
	if err != nil {
		return nil, err
	}
	return a.message(), nil
}

func (s *Server) findZone(ctx context.Context, a *answer) (err error) {
	name, _, _ := dns.UnpackDomainName(a.query.Name, 0) // it has been parsed
	a.zone, err = s.Client.FindZone(ctx, name, a.query.Type, commit.Linearizable)
	switch {
	case err != nil && !errors.Is(err, client.ErrNoZone):
		return err
	case a.query.IsTransfer() && a.zone.Origin != name:
		return update.Refuse(dns.RcodeNotAuth, "no zone has that name")
	case err != nil:
		return update.Refuse(dns.RcodeRefused, "no zone holds the name")
	}
	return nil
}

func (a *answer) start() error {
	q := &a.query
	switch {
	case !q.Parse(a.Wire) || q.Rcode != dns.RcodeSuccess:
		return update.Refuse(dns.RcodeFormatError, "the query is malformed")
	case q.Class != dns.ClassINET && q.Class != dns.ClassANY:
		return update.Refuse(dns.RcodeRefused, "only class IN is served")
	case q.IsUnsupported():
		return update.Refuse(dns.RcodeNotImplemented, "that type cannot be asked for")
	}
	a.response.Start(q, nil, !a.UDP)
	if a.Signature != nil {
		a.response.Reserve(a.Signature.Size())
	}
	return nil
}

func (a *answer) message() []byte { return a.response.FinishSigned(a.Signature) }

func (s *Server) lookUp(ctx context.Context, a *answer) error {
	state, err := s.read(ctx, a)
	if err != nil {
		return err
	}
	index, err := s.Zones.Index(a.zone.Origin, state)
	if err != nil {
		return err
	}
	lookup := authority.Lookup{Unsteered: true}
	lookup.Answer(index, &a.query, &a.response)
	return nil
}

// read returns the zone, unless it is private and the sender's key has no grant in it.
func (s *Server) read(ctx context.Context, a *answer) (state *keyspace.State, err error) {
	if a.Signature == nil { // so that no private zone is loaded for a stranger
		state, err = s.Client.Read(ctx, a.zone.Keyspace, keyspace.Level{Kind: keyspace.Fresh}, keyspace.PolicySpan())
		if err := s.permitRead(ctx, a, state, err); err != nil {
			return nil, err
		}
	}
	state, err = s.Zones.Current(ctx, a.zone.Keyspace)
	return state, s.permitRead(ctx, a, state, err)
}

func (s *Server) permitRead(ctx context.Context, a *answer, state *keyspace.State, readErr error) error {
	if errors.Is(readErr, keyspace.ErrPrivate) { // another owner's
		return errPrivate
	} else if readErr != nil || !state.Private() {
		return readErr
	}
	granted, err := s.hasGrant(ctx, a)
	if err == nil && !granted {
		return errPrivate
	}
	return err
}

// hasGrant needs all the zones, since a grant in one gives nothing in its parent.
func (s *Server) hasGrant(ctx context.Context, a *answer) (bool, error) {
	if !a.Grants.AllowIn(a.zone.Origin, []string{a.zone.Origin}) {
		return false, nil
	}
	in := view.Name(s.Client.View())
	directory, err := s.Client.Directory(ctx, commit.Linearizable, in.ZonesSpan())
	if err != nil {
		return false, err
	}
	zones, err := in.Zones(directory)
	return a.Grants.AllowIn(a.zone.Origin, slices.Collect(maps.Keys(zones))), err
}
