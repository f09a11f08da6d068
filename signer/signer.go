// Package signer is the owner's side of LOKO: it holds the keys, and turns zone
// files and edits into signed changes.
//
// An owner needs nothing but the master seed, or a working key that was issued
// with it for one keyspace. Every edit reads, linearizably, a
// verified partial tree of what it touches, signs the new root, and submits the
// change; if another change came first, it starts again from the new state.
// An edit that would change nothing makes no change.
//
// Where a method takes a ref, that is a keyspace's ID, the origin of a zone
// (anything with a dot), or the name of a plain keyspace.
package signer

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/overlay"
)

// Errors of a [Signer]. It also returns those of its client.
var (
	// ErrNoKey means that there is no master seed or working key to sign with.
	ErrNoKey = errors.New("no key")
	// ErrNotOwner means that a keyspace was made from another seed.
	ErrNotOwner = errors.New("not the owner")
	// ErrNotOperator means that the tree's directory was made from another seed.
	ErrNotOperator = errors.New("not the operator")
	// ErrPresigned means that an edit would break signatures made elsewhere.
	ErrPresigned = errors.New("the zone is presigned")
	// ErrVersionGone means that the proxy's log does not reach back to a version.
	ErrVersionGone = errors.New("the version is no longer kept")
	// ErrStalePlan means that a zone has changed since it was planned.
	ErrStalePlan = errors.New("the plan is out of date")
)

// How an edit that meets a conflict tries again.
const (
	maxBackoff      = time.Second
	maxConflictTime = 2 * time.Minute
)

// A Signer edits keyspaces through one proxy. It is safe for concurrent use.
type Signer struct {
	keys   *Keys
	client *loko.Client
	turns  *sync.Map        // keyspace.ID to a chan struct{} that holds one edit at a time
	opened *sync.Map        // keyspace.ID to the *dnssec.Zone that last signed it
	now    func() time.Time // the clock of DNSSEC
	after  []keyspace.Ref
}

// New returns a signer. With nil keys it can only read. Otherwise they become a
// keyring of the client, so that it reads this owner's private keyspaces.
func New(keys *Keys, client *loko.Client) *Signer {
	if keys != nil && client != nil {
		client.AddKeyring(keys)
	}
	return &Signer{keys: keys, client: client, turns: new(sync.Map), opened: new(sync.Map), now: time.Now}
}

// A Result says what an edit did, or what a plan would do.
type Result struct {
	Name     string // the zone's origin, or the plain keyspace's name
	Keyspace keyspace.ID
	Version  uint64 // after the edit; for a plan, the version that it starts from
	Changed  bool
	Warnings []string

	// The rest is set for DNS edits only.
	Serial  uint32 // after the edit
	Diff    Diff
	Created bool // the zone was not served before
	Skipped bool // see [ApplyOptions.SkipUnchanged]
	// StartsSigning says that the edit turns DNSSEC signing on.
	StartsSigning bool
	// Ignored is, for a plan, how many of the file's records signing replaces.
	Ignored int
}

// A target is a keyspace that can be edited.
type target struct {
	name      string
	key       holding
	admission uint64         // a directory version that admits it
	unwritten bool           // just admitted, so the first attempt need not read
	level     keyspace.Level // at which it is read; the change is refused if that was too weak
}

// An editor returns the edits to make to a state, all within the spans that
// were read. It runs again after each conflict.
type editor func(*keyspace.State) ([]keyspace.Edit, error)

var linearizable = keyspace.Level{Kind: keyspace.Linearizable}

// commit makes one change, unless there is nothing to change.
func (s *Signer) commit(ctx context.Context, t target, spans []keyspace.Span, edit editor) (Result, error) {
	unwritten := t.unwritten
	return s.retry(ctx, t, rereading(&spans, func() (_ Result, err error) {
		state := keyspace.Empty(t.key.id)
		if !unwritten {
			if state, err = s.client.Read(ctx, t.key.id, t.level, spans...); err != nil {
				return Result{}, err
			}
		}
		unwritten = false
		return s.attempt(ctx, t, state, edit)
	}))
}

// retry repeats an attempt to change a keyspace until it meets no conflict.
func (s *Signer) retry(ctx context.Context, t target, attempt func() (Result, error)) (Result, error) {
	// Edits by one signer take turns, as they would only conflict.
	stored, _ := s.turns.LoadOrStore(t.key.id, make(chan struct{}, 1))
	turn := stored.(chan struct{})
	select {
	case turn <- struct{}{}:
		defer func() { <-turn }()
	case <-ctx.Done():
		return Result{}, ctx.Err()
	}
	var result Result
	err := persist(ctx, t.name, func() (err error) {
		result, err = attempt()
		return err
	})
	return result, err
}

// persist repeats an attempt until it meets no conflict.
func persist(ctx context.Context, name string, attempt func() error) error {
	began := time.Now()
	for conflicts := 0; ; conflicts++ {
		attempted := time.Now()
		err := attempt()
		if !errors.Is(err, keyspace.ErrConflict) {
			return err
		}
		if time.Since(began) > maxConflictTime {
			return fmt.Errorf("others kept changing %s for %v, and nothing was applied: try again: %w", name, maxConflictTime, err)
		}
		// Rivals must spread out by the time that an attempt takes.
		window := min((time.Since(attempted)+time.Millisecond)<<min(conflicts, 8), maxBackoff)
		select {
		case <-time.After(rand.N(window)):
		case <-ctx.Done():
			return fmt.Errorf("others kept changing %s, and nothing was applied: %w", name, ctx.Err())
		}
	}
}

func (s *Signer) attempt(ctx context.Context, t target, state *keyspace.State, edit editor) (Result, error) {
	key, err := t.keyAfter(state.Head())
	if err != nil {
		return Result{}, err
	}
	edits, err := edit(state)
	if err != nil {
		return Result{}, err
	}
	if edits, err = effective(state.Tree(), edits); err != nil {
		return Result{}, err
	}
	if len(edits) > 0 {
		return s.submit(ctx, t, key, state, edits)
	}
	if t.admission > 0 {
		if err := s.awaitAfter(ctx); err != nil {
			return Result{}, err
		}
	}
	// Whoever made this change before may still be waiting for some edge.
	if state.Version() > 0 {
		if err := s.client.Settle(ctx, state.ID()); err != nil {
			return Result{}, fmt.Errorf("%s needs no change, but not every proxy is known to have version %d: %w", t.name, state.Version(), err)
		}
	}
	return Result{Name: t.name, Keyspace: state.ID(), Version: state.Version()}, nil
}

func (s *Signer) submit(ctx context.Context, t target, key keyspace.SigningKey, state *keyspace.State, edits []keyspace.Edit) (Result, error) {
	draft, err := s.draft(ctx, t, key, state, edits)
	if err == nil {
		_, err = s.submitAll(ctx, draft)
	}
	// A rival that signed the very same change has done this edit's work.
	if err != nil && !errors.Is(err, overlay.ErrApplied) {
		return Result{}, err
	}
	return Result{Name: t.name, Keyspace: state.ID(), Version: state.Version() + 1, Changed: true}, nil
}

// effective returns the edits that change something. Their keys must differ.
func effective(tree keyspace.Tree, edits []keyspace.Edit) ([]keyspace.Edit, error) {
	var kept []keyspace.Edit // nil until an edit is dropped, to spare a large copy
	for i, e := range edits {
		old, ok, err := tree.Get(e.Key)
		if err != nil {
			return nil, err
		}
		idle := e.Delete && !ok || !e.Delete && ok && string(old) == string(e.Value)
		if idle && kept == nil {
			kept = edits[:i:i]
		} else if !idle && kept != nil {
			kept = append(kept, e)
		}
	}
	if kept == nil {
		return edits, nil
	}
	return kept, nil
}

// always is the editor that makes the same edits to any state.
func always(edits ...keyspace.Edit) editor {
	return func(*keyspace.State) ([]keyspace.Edit, error) { return edits, nil }
}

func spansOf(edits ...keyspace.Edit) []keyspace.Span {
	spans := make([]keyspace.Span, len(edits))
	for i, e := range edits {
		spans[i] = keyspace.Key(e.Key)
	}
	return spans
}
