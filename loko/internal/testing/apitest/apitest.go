// Package apitest is a backend in memory, for tests of the API and its client
// that need states which no honest tree would reach.
package apitest

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
	"iter"
	"log/slog"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/api"
	"github.com/loko-dns/loko/loko/internal/past"
	"github.com/loko-dns/loko/loko/internal/status/overview"
	"github.com/loko-dns/loko/overlay"
)

// Key returns a working key of the keyspace that name stands for.
func Key(name string, number uint64) keyspace.SigningKey {
	identity, working := sha256.Sum256([]byte(name)), sha256.Sum256(fmt.Append(nil, name, number))
	return keyspace.Certify(ed25519.NewKeyFromSeed(identity[:]), ed25519.NewKeyFromSeed(working[:]), number)
}

// Sign returns the change that makes edits to a state, and the state after it.
func Sign(t testing.TB, s *keyspace.State, key keyspace.SigningKey, edits ...keyspace.Edit) (*keyspace.Change, *keyspace.State) {
	t.Helper()
	change, next, err := s.Sign(key, edits, keyspace.SignOptions{Time: time.Unix(1e9, 0)})
	if err != nil {
		t.Fatal(err)
	}
	return change, next
}

// A Proxy is a [Backend], or a type that embeds one to replace some of its methods.
type Proxy interface {
	api.Copies
	api.Reader
	api.Submitter
	api.History
	Recent(keyspace.ID, history.Position) iter.Seq[revision.Revision]
	Tree() keyspace.ID
	Blocks(context.Context, blocks.Request) ([]byte, error)
	Status(ctx context.Context, locate bool) httpapi.Status
	Ask(context.Context, keyspace.ID, overview.Question) (overview.Report, error)
	Ready() error
	Covers(name string) bool
}

// Handler returns the real API, with p for every part.
func Handler(p Proxy) http.Handler {
	pager := past.NewPager(p.Recent)
	return api.NewHandler(api.Parts{
		Past: func(ctx context.Context, r past.Request, _ bool) ([]byte, error) { return pager.Page(ctx, r) },
		Tree: p.Tree, Copies: p, Reader: p, Submitter: p, History: p,
		Blocks: p.Blocks, Status: p.Status, Ask: p.Ask, Ready: p.Ready,
		Refer:  func(ctx context.Context) httpapi.Referral { return p.Status(ctx, false).Referral() },
		Covers: p.Covers,
		Log:    slog.New(slog.DiscardHandler),
	})
}

// A Backend admits the keyspaces that have been stored in it.
type Backend struct {
	Directory keyspace.ID

	states sync.Map // keyspace.ID to *keyspace.State
	log    sync.Map // a head's history to its revision.Revision
	heads  sync.Map // a head's history to the keyspace.Head
}

// Store serves a state, whatever was served before.
func (b *Backend) Store(s *keyspace.State) {
	b.heads.Store(s.History(), s.Head())
	b.states.Store(s.ID(), s)
}

// State returns what is served of a keyspace.
func (b *Backend) State(id keyspace.ID) *keyspace.State {
	if s, ok := b.states.Load(id); ok {
		return s.(*keyspace.State)
	}
	return keyspace.Empty(id)
}

// Write serves, and returns, the next version of a keyspace.
func (b *Backend) Write(t testing.TB, key keyspace.SigningKey, edits ...keyspace.Edit) *keyspace.State {
	t.Helper()
	_, next := Sign(t, b.State(key.Keyspace()), key, edits...)
	b.Store(next)
	return next
}

// Tree implements [Proxy].
func (b *Backend) Tree() keyspace.ID { return b.Directory }

// Read implements [api.Reader]. Its stamp is the one after the caller's.
func (b *Backend) Read(_ context.Context, id keyspace.ID, _ keyspace.Level, after overlay.Stamp) (*keyspace.State, overlay.Stamp, error) {
	after.Count++
	return b.State(id), after, nil
}

// ReadAfter implements [api.Reader].
func (b *Backend) ReadAfter(_ context.Context, id keyspace.ID, _ overlay.Past) (*keyspace.State, error) {
	return b.State(id), nil
}

// ReadAll implements [api.Reader].
func (b *Backend) ReadAll(_ context.Context, ids []keyspace.ID) (states []*keyspace.State, _ error) {
	for _, id := range ids {
		states = append(states, b.State(id))
	}
	return states, nil
}

// Held implements [api.Copies].
func (b *Backend) Held(id keyspace.ID) *keyspace.State { return b.State(id) }

// Peek implements [api.Copies].
func (b *Backend) Peek(_ context.Context, id keyspace.ID, _ time.Duration) (*keyspace.State, error) {
	return b.State(id), nil
}

// Accept implements [api.Submitter].
func (b *Backend) Accept(_ context.Context, head keyspace.Head) error {
	if _, ok := b.states.Load(head.Keyspace); !ok {
		return keyspace.ErrNotAdmitted
	}
	return nil
}

// Submit implements [api.Submitter].
func (b *Backend) Submit(_ context.Context, after httpapi.Token, changes ...*keyspace.Change) (_ overlay.Stamp, err error) {
	for i := 0; err == nil && i < len(changes); i++ {
		err = b.apply(changes[i])
	}
	return after.Stamp, err
}

func (b *Backend) apply(change *keyspace.Change) error {
	state := b.State(change.Head().Keyspace)
	if state.History() == change.Head().History() {
		return overlay.ErrApplied
	}
	next, err := state.Apply(change)
	if err == nil && !b.states.CompareAndSwap(state.ID(), state, next) {
		err = keyspace.ErrConflict
	}
	if err == nil {
		r := revision.Revision{Change: change, Parent: state.Head()}
		for e := range change.Edits() {
			old, ok, _ := state.Tree().Get(e.Key)
			r.Inverse = append(r.Inverse, keyspace.Edit{Key: e.Key, Value: old, Delete: !ok})
		}
		b.log.Store(next.History(), r)
		b.heads.Store(next.History(), next.Head())
	}
	return err
}

// Settle implements [api.Submitter]. There is no other proxy to wait for.
func (b *Backend) Settle(context.Context, keyspace.ID) error { return nil }

// Revisions implements [api.History], with the changes that were submitted.
func (b *Backend) Revisions(head keyspace.Head, after uint64) (revisions []revision.Revision, _ error) {
	for head.Version > after {
		logged, ok := b.log.Load(head.History())
		if !ok {
			break
		}
		r := logged.(revision.Revision)
		revisions, head = append(revisions, r), r.Parent
	}
	return revisions, nil
}

// Recent is a [past.Source] of the same changes.
func (b *Backend) Recent(_ keyspace.ID, from history.Position) iter.Seq[revision.Revision] {
	return func(yield func(revision.Revision) bool) {
		for {
			logged, ok := b.log.Load(from.History)
			if !ok || !yield(logged.(revision.Revision)) {
				return
			}
			from = history.At(logged.(revision.Revision).Parent)
		}
	}
}

// Lineage implements [api.History], with the heads of all states that were served.
func (b *Backend) Lineage(head keyspace.Head, _, _ uint64) (chain lineage.Chain, _ error) {
	for head.Version > 0 {
		chain = append(chain, lineage.Link{Head: head})
		parent, ok := b.heads.Load(head.Previous)
		if !ok {
			break
		}
		head = parent.(keyspace.Head)
	}
	return chain, nil
}

// Copies implements [api.Copies].
func (b *Backend) Copies() (copies []*keyspace.State) {
	for _, s := range b.states.Range {
		copies = append(copies, s.(*keyspace.State))
	}
	return copies
}

// Status implements [Proxy].
func (b *Backend) Status(context.Context, bool) httpapi.Status {
	return httpapi.Status{Tree: b.Directory, Leased: true}
}

// Ask implements [Proxy]. There is no member to answer.
func (b *Backend) Ask(context.Context, keyspace.ID, overview.Question) (overview.Report, error) {
	return overview.Report{}, overlay.ErrUnavailable
}

// Ready implements [Proxy].
func (b *Backend) Ready() error {
	if b.Directory == (keyspace.ID{}) {
		return overlay.ErrUnavailable
	}
	return nil
}

// Blocks keeps none.
func (b *Backend) Blocks(context.Context, blocks.Request) ([]byte, error) {
	return nil, blocks.ErrMissing
}

// Covers implements [Proxy]. There is no certificate.
func (b *Backend) Covers(string) bool { return false }
