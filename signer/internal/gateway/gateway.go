// Package gateway lets an editor work through the signer itself, by showing its key.
// Each protocol under package web reads a request into an edit, and makes it here.
//
// The key signs the edit in memory, so it is judged, logged and applied once like any
// other. Nothing keeps the key beyond the request.
package gateway

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/loko-dns/loko/internal/coalesce"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/edit/grant"
	"github.com/loko-dns/loko/internal/failures"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/apply"
	"github.com/loko-dns/loko/signer/internal/directory"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/mirror"
)

// A client may give maxGuesses wrong keys at once, and then one in each guessInterval.
const (
	maxGuesses    = 10
	guessInterval = 6 * time.Second
)

// Why a key is not accepted.
var (
	ErrWrongKey       = errors.New("the key is not accepted")
	ErrTooManyGuesses = errors.New("too many wrong keys came from this address: wait a minute")
	ErrUnreadZones    = errors.New("the key cannot be checked, since the signer cannot read some of its zones: " +
		"try again later, or ask the operator to look in the signer's log")
)

var fresh = keyspace.Level{Kind: keyspace.Fresh}

// Parts are what a gateway reads and writes through.
type Parts struct {
	Client *client.Client
	Finder *directory.Finder
	Zones  *mirror.Set
	// Judge is as in package inbox.
	Judge func(name string, j *edits.Judgement) error
	// Writable says why the signer may not change a zone.
	Writable func(origin string) error
	Files    *apply.Service
	Log      *slog.Logger
}

// A Gateway signs editors in. It is safe for concurrent use.
type Gateway struct {
	Parts
	life    context.Context // ends the scans
	guesses *failures.Table
	scans   coalesce.Read[*roster]
	roster  atomic.Pointer[roster] // as last scanned
	// creating is held while a zone is created, so that the count of an editor's zones holds.
	creating sync.Mutex
}

// New returns a gateway that works until life ends.
func New(life context.Context, p Parts) *Gateway {
	g := &Gateway{
		Parts: p, life: life,
		guesses: failures.NewTable(failures.Budget{Interval: guessInterval, Burst: maxGuesses}),
	}
	g.roster.Store(new(roster))
	return g
}

// SignIn returns the editor whose key this is, if it has a grant in a zone of this signer's.
// An editor that is known is let in even from an address that guesses, which may be a shared one.
func (g *Gateway) SignIn(ctx context.Context, text string, from netip.Addr) (*Editor, error) {
	key, err := edit.ParseKey(text)
	if err == nil && g.isKnown(ctx, key) {
		return &Editor{g, key}, nil
	}
	if !g.guesses.Allows(from) {
		return nil, ErrTooManyGuesses
	}
	if err == nil {
		all, scanErr := g.scan(ctx)
		if scanErr != nil {
			return nil, scanErr
		}
		if _, ok := all.findReadable(key); ok {
			return &Editor{g, key}, nil
		}
		if len(all.unread) > 0 {
			g.guesses.Charge(from, 1) // or wrong keys could start scans without end
			return nil, ErrUnreadZones
		}
		err = errors.New("it has expired, has been removed, or is for none of this signer's zones: " +
			"ask the zone's owner for another")
	}
	g.guesses.Charge(from, 1)
	return nil, fmt.Errorf("%w: %w", ErrWrongKey, err)
}

// isKnown reports whether a key still has a grant that the last scan found.
func (g *Gateway) isKnown(ctx context.Context, key edit.Key) bool {
	id, ok := g.roster.Load().findReadable(key)
	return ok && g.checkGrant(ctx, id, key) == nil
}

func (g *Gateway) checkGrant(ctx context.Context, id keyspace.ID, key edit.Key) error {
	state, err := g.Client.Read(ctx, id, fresh, grant.Span(key.Name))
	if err != nil {
		return err
	}
	_, err = grant.Authenticate(state.Tree(), key.Name, key.Public(), time.Now())
	return err
}
