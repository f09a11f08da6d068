// Package api is a proxy's HTTP interface: its routes, wire formats and errors.
//
// A change carries its owner's signature and a proof carries a signed head, so
// neither end has to trust the connection. Only a private keyspace asks for a
// credential. docs/reference/api.md is the reference.
package api

import (
	"context"
	"time"

	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/status/overview"
	"github.com/loko-dns/loko/overlay"
)

// A Backend is the proxy behind the API. Contexts carry the request's deadline.
type Backend interface {
	// Tree returns the directory's ID, which is zero until the proxy has joined.
	Tree() keyspace.ID
	// Read returns a whole state, at version 0 if the keyspace has none.
	Read(ctx context.Context, id keyspace.ID, level keyspace.Level, after overlay.Stamp) (*keyspace.State, overlay.Stamp, error)
	// Held returns the proxy's copy, however old, or else the empty state.
	Held(id keyspace.ID) *keyspace.State
	// Peek returns a state that was current at most bound ago, and counts as no demand.
	Peek(ctx context.Context, id keyspace.ID, bound time.Duration) (*keyspace.State, error)
	// ReadAfter is Read at the level causal.
	ReadAfter(ctx context.Context, id keyspace.ID, past overlay.Past) (*keyspace.State, error)
	// ReadAll returns whole states as they were at one instant.
	ReadAll(ctx context.Context, ids []keyspace.ID) ([]*keyspace.State, error)
	// Accept judges a change by its head, before its edits are read.
	Accept(ctx context.Context, head keyspace.Head) error
	// Submit returns once a change, or a transaction, is acknowledged. Its errors
	// wrap those of packages keyspace and overlay.
	Submit(ctx context.Context, after httpapi.Token, changes ...*keyspace.Change) (overlay.Stamp, error)
	// Settle returns once all that is committed to a keyspace is on every subscriber.
	Settle(ctx context.Context, id keyspace.ID) error
	// Revisions returns the logged way to head since a version, newest first.
	Revisions(head keyspace.Head, after uint64) ([]revision.Revision, error)
	// Lineage returns a head and those before it: back to a version if they reach
	// so far, and in any case up to so many.
	Lineage(head keyspace.Head, since, atLeast uint64) (lineage.Chain, error)
	// Blocks reads or writes a list or a block of a large value.
	Blocks(ctx context.Context, r blocks.Request) ([]byte, error)
	// Copies returns each copy that the proxy holds.
	Copies() []*keyspace.State
	// Status describes the proxy. With locate, it also lists keyspaces.
	Status(ctx context.Context, locate bool) httpapi.Status
	// Ask puts a question to a member of the tree, and counts as no demand.
	Ask(ctx context.Context, member keyspace.ID, q overview.Question) (overview.Report, error)
	// Ready says why the proxy cannot yet answer for its zones.
	Ready() error
}

// Limits on all requests together.
const (
	// maxRequests is below the proxy's limit on connections, so that a crowd is
	// told to come back rather than left waiting to connect.
	maxRequests = 4000
	// maxChangeBytes bounds the changes over smallChange bytes being read or
	// committed. Small ones never queue behind them.
	maxChangeBytes = 2 * int64(keyspace.MaxChangeSize)
	smallChange    = 64 << 10
	// maxLargeProofs bounds the proofs over largeProof bytes being made or sent.
	maxLargeProofs = 8
	largeProof     = 1 << 20
	// maxGlances bounds the searches and logs being made for the status page.
	maxGlances = 2
)
