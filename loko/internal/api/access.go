package api

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/loko-dns/loko/internal/edit/grant"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

const (
	// refusalAge is how old a copy may be that refuses a reader. It bounds both the
	// polls that strangers cause, and the wait for a keyspace that is made public.
	refusalAge = time.Second
	// peekTimeout is how long a proxy waits to confirm a copy before it goes by it.
	peekTimeout = time.Second
)

// access decides who may see a keyspace. Its methods take a context that derives
// from the request's, which carries the credentials.
type access struct {
	tree    func() keyspace.ID
	copies  Copies
	outages *outages
}

// permit says why the request may not see a state.
func (a access) permit(ctx context.Context, s *keyspace.State) error {
	if !a.private(s) {
		return nil
	}
	return checkCredential(ctx, s)
}

// private is false of the directory whatever it says: every client needs it.
func (a access) private(s *keyspace.State) bool { return s.Private() && s.ID() != a.tree() }

func checkCredential(ctx context.Context, s *keyspace.State) error {
	credential, err := credentialOf(ctx, s.ID())
	if err != nil {
		return err
	}
	if httpapi.IsEditors(credential) {
		return checkEditor(credential, s)
	}
	return credential.Check(s, time.Now())
}

func checkEditor(c keyspace.Credential, s *keyspace.State) error {
	editors, _ := grant.All(s.Tree()) // a proxy's copy is whole
	for _, e := range editors {
		if c.Keyspace == s.ID() && bytes.Equal(e.PublicKey, c.Reader[:]) && !e.Expired(time.Now()) {
			return nil
		}
	}
	return fmt.Errorf("%w, and this editor has no grant there, or one that has expired", keyspace.ErrPrivate)
}

// precheck refuses a reader before a read that would count as demand. The copy
// that admits one may be old, so what is then read must pass [access.permit].
func (a access) precheck(ctx context.Context, id keyspace.ID) error {
	held := a.copies.Held(id)
	if id == a.tree() || held.Version() > 0 && a.permit(ctx, held) == nil {
		return nil
	}
	return a.permitRecent(ctx, held, refusalAge)
}

// authorize is for routes that read no state, and so have none to check afterwards.
func (a access) authorize(ctx context.Context, id keyspace.ID) error {
	held := a.copies.Held(id)
	if a.permit(ctx, held) != nil {
		return a.permitRecent(ctx, held, refusalAge)
	}
	return a.permitRecent(ctx, held, 0)
}

// permitRecent goes by a copy no older than age or, if the tree does not answer,
// by the one that is held.
func (a access) permitRecent(ctx context.Context, held *keyspace.State, age time.Duration) error {
	timeout := peekTimeout
	if held.Version() == 0 {
		timeout = httpapi.ReadTimeout
		age = 0
	} else if a.outages.ongoing(held.ID()) {
		return a.permit(ctx, held)
	}
	peeking, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	recent, err := a.copies.Peek(peeking, held.ID(), age)
	hasCause := errors.Is(errors.Unwrap(err), overlay.ErrUnavailable) // such as a damaged store
	switch {
	case err == nil:
		return a.permit(ctx, recent)
	case held.Version() == 0 && unanswered(err) && !hasCause:
		return fmt.Errorf("%w: the proxy holds no copy of this keyspace, so no level can be read here: "+
			"try again, or try another proxy", overlay.ErrUnavailable)
	case held.Version() == 0:
		return err
	case ctx.Err() != nil: // a caller that hangs up its sending side could still read the answer
		return fmt.Errorf("%w: try again", overlay.ErrUnavailable)
	case unanswered(err):
		a.outages.begin(held.ID())
	}
	return a.permit(ctx, held)
}

// publicHeads leaves out private keyspaces, whose hashes would confirm a guess
// at their contents.
func (a access) publicHeads() (heads []keyspace.Head) {
	for _, s := range a.copies.Copies() {
		if !a.private(s) {
			heads = append(heads, s.Head())
		}
	}
	return heads
}

// directory returns the directory's ID, once the proxy has one.
func (a access) directory() (keyspace.ID, error) {
	id := a.tree()
	if id == (keyspace.ID{}) {
		return id, fmt.Errorf("%w: it has not joined its tree yet", httpapi.ErrNotReady)
	}
	return id, nil
}

// peek returns a recent state or, if the tree does not answer, the one that is held.
func (a access) peek(ctx context.Context, id keyspace.ID) (_ *keyspace.State, confirmed bool, _ error) {
	held := a.copies.Held(id)
	if held.Version() > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, peekTimeout)
		defer cancel()
	}
	switch recent, err := a.copies.Peek(ctx, id, viewAge); {
	case err == nil && recent.Version() == 0:
		return nil, false, fmt.Errorf("%w: nothing has been written to keyspace %s", httpapi.ErrNotFound, id)
	case err == nil:
		return recent, true, nil
	case held.Version() == 0:
		return nil, false, fmt.Errorf("%w: the proxy holds no copy, and cannot fetch one: try again",
			overlay.ErrUnavailable)
	}
	return held, false, nil
}
