// Package api serves a proxy's HTTP interface. [Parts] lists what it needs of the
// proxy, and each handler holds only its own share of that. The formats are in
// package httpapi, and docs/api.md is the reference.
package api

import (
	"context"
	"log/slog"
	"time"

	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/status/overview"
	"github.com/loko-dns/loko/overlay"
)

// Parts are the parts of a proxy that its API uses. All must be set. The contexts
// that they are given carry the request's deadline.
type Parts struct {
	// Tree returns the directory's ID, which is zero until the proxy has joined.
	Tree func() keyspace.ID

	Copies    Copies
	Reader    Reader
	Submitter Submitter
	History   History
	Past      Past

	// Blocks reads or writes a list or a block of a large value.
	Blocks func(context.Context, blocks.Request) ([]byte, error)
	// Keepers asks the root group's voters which blocks they lack.
	Keepers func(context.Context) (httpapi.Keepers, error)
	// Usage asks the root what the large values of a keyspace take.
	Usage func(context.Context, keyspace.ID) (httpapi.Usage, error)

	// CallRoot puts the request of an editor or a signer to the root.
	CallRoot func(ctx context.Context, path string, request []byte) ([]byte, error)

	// Status describes the proxy. With locate, it also lists keyspaces.
	Status func(ctx context.Context, locate bool) httpapi.Status
	// Refer describes the proxy's load and its fellow members. It waits its turn
	// among the clients' requests until the context ends.
	Refer func(context.Context) httpapi.Referral
	// Ask puts a question to a member of the tree, and counts as no demand.
	Ask overview.Ask
	// Waits names the proxies that have held up writes within a time.
	Waits func(ctx context.Context, within time.Duration) []httpapi.Wait
	// Ready says why the proxy cannot yet answer for its zones.
	Ready func() error
	// Covers reports whether the API's certificate is for a name. It is called only
	// for requests over TLS.
	Covers func(name string) bool

	Log *slog.Logger
}

// Copies shows what a proxy holds. Nothing here counts as demand.
type Copies interface {
	// Held returns the proxy's copy, however old, or else the empty state.
	Held(id keyspace.ID) *keyspace.State
	// Peek returns a state that was current at most bound ago.
	Peek(ctx context.Context, id keyspace.ID, bound time.Duration) (*keyspace.State, error)
	// Copies returns each copy that the proxy holds.
	Copies() []*keyspace.State
}

// A Reader reads whole states for clients. A keyspace that has none is at version 0.
type Reader interface {
	// Read returns a state at any level but causal.
	Read(ctx context.Context, id keyspace.ID, level keyspace.Level, after overlay.Stamp) (
		*keyspace.State, overlay.Stamp, error)
	// ReadAfter is Read at the level causal.
	ReadAfter(ctx context.Context, id keyspace.ID, past overlay.Past) (*keyspace.State, error)
	// ReadAll returns states as they were at one instant.
	ReadAll(ctx context.Context, ids []keyspace.ID) ([]*keyspace.State, error)
}

// A Submitter commits changes. Its errors wrap those of packages keyspace and overlay.
type Submitter interface {
	// Accept checks a change by its head, before its edits are read.
	Accept(ctx context.Context, head keyspace.Head) error
	// Submit returns once a change, or a transaction, is acknowledged. It sets its own
	// time limit, and uses [httpapi.ReportProgress].
	Submit(ctx context.Context, after httpapi.Token, changes ...*keyspace.Change) (overlay.Stamp, error)
	// Settle returns once all that is committed to a keyspace is on every subscriber.
	Settle(ctx context.Context, id keyspace.ID) error
}

// History is what a proxy keeps of earlier versions.
type History interface {
	// Revisions returns the logged changes that led to head since a version, newest first.
	Revisions(head keyspace.Head, after uint64) ([]revision.Revision, error)
	// Lineage returns a head and those before it: back to a version if they reach
	// so far, and in any case up to so many.
	Lineage(head keyspace.Head, since, atLeast uint64) (lineage.Chain, error)
}
