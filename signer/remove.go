package signer

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

// RemoveZone stops serving a zone, then empties its keyspace. Another owner's
// keyspace cannot be emptied, and is expelled instead. It needs the operator's
// seed, and finishes a removal that was interrupted. A private zone keeps its policy.
// The zone's serial is kept, and goes on from there if the zone comes back.
func (s *Signer) RemoveZone(ctx context.Context, origin string) (Result, error) {
	origin, err := canonical(absolute(origin))
	if err != nil {
		return Result{}, err
	}
	own, err := s.KeyspaceID(ctx, origin)
	if err != nil && !errors.Is(err, ErrNotOwner) { // the directory's working key will do
		return Result{}, err
	}
	var result Result
	spans := append(wholeDirectory(), serial.Removed(origin).Span())
	unbound, err := s.editDirectory(ctx, spans, func(d keyspace.Directory) ([]keyspace.Edit, error) {
		result = Result{Name: origin, Keyspace: own}
		bound, ok, err := d.Zone(origin)
		if err != nil || !ok || bound == own {
			return []keyspace.Edit{keyspace.Unbind(origin)}, err
		}
		result.Keyspace = bound
		// Another owner must not be able to stay by making the zone unreadable.
		note, err := directoryNote(ctx, s.client, origin, bound)
		if err != nil {
			warning := fmt.Sprintf("the serial of %s is not kept, so give the zone a greater one if it comes back: %v",
				origin, err)
			result.Warnings = []string{warning}
		}
		return append(note, keyspace.Unbind(origin), keyspace.Expel(bound)), nil
	})
	if err != nil {
		return Result{}, err
	}
	if result.Keyspace == own {
		result, err = s.empty(ctx, own)
		if err != nil && !errors.Is(err, client.ErrNoKeyspace) {
			return Result{}, fmt.Errorf("zone %s is no longer served, but its data remains: remove it again: %w",
				origin, err)
		}
	}
	result.Changed = result.Changed || unbound.Changed
	if !result.Changed {
		return Result{}, fmt.Errorf("%w: this tree does not serve %s", client.ErrNoZone, origin)
	}
	return result, nil
}

// empty deletes all that a keyspace holds but a private zone's policy and serial. It
// stays admitted, so that if the zone comes back its history goes on, and it is no
// more public.
func (s *Signer) empty(ctx context.Context, id keyspace.ID) (Result, error) {
	t, err := s.findID(ctx, id)
	if err != nil {
		return Result{}, err
	}
	// The zone is unbound by now, so no secondary can get a later serial than this.
	note, err := directoryNote(ctx, s.client, t.name, id)
	if err == nil && len(note) > 0 {
		_, err = s.putDirectory(ctx, note...)
	}
	if err != nil && !errors.Is(err, keyspace.ErrPrivate) {
		return Result{}, err
	}
	everything := []keyspace.Span{{}}
	return s.commit(ctx, t, everything, func(state *keyspace.State) ([]keyspace.Edit, error) {
		edits, err := replace(state.Tree(), everything, nil)
		if err != nil || !state.Private() {
			return edits, err
		}
		edits = slices.DeleteFunc(edits, func(e keyspace.Edit) bool {
			return keyspace.PolicySpan().Contains(e.Key) || serial.RemovedSpan().Contains(e.Key)
		})
		note, err := removedNote(t.name, state.Tree())
		return append(edits, note...), err
	})
}
