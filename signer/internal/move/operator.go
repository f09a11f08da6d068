package move

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/directory"
	"github.com/loko-dns/loko/signer/internal/keyring"
)

// Admit does the work of ZoneMove.Admit.
func (s *Service) Admit(ctx context.Context, origin string, id keyspace.ID) (served bool, _ error) {
	zone, err := s.Client.Zone(ctx, keyring.Absolute(origin), commit.Linearizable)
	if err != nil || zone.Keyspace == id {
		return err == nil, err
	}
	name := s.Finder.View().Qualify(zone.Origin)
	if err := admit(ctx, s.Operator, name, id); err != nil {
		return false, err
	}
	if complete, err := s.isComplete(ctx, zone.Origin, zone.Keyspace, id); !complete {
		return false, err
	}
	err = rebind(ctx, s.Operator, name, zone.Keyspace, id)
	return err == nil, err
}

// isComplete reports whether a keyspace holds all of another. For a private zone, the operator has the owner's word.
func (s *Service) isComplete(ctx context.Context, origin string, from, to keyspace.ID) (bool, error) {
	copied, err := s.Client.Read(ctx, to, commit.Linearizable, copiedSpan)
	if errors.Is(err, keyspace.ErrPrivate) {
		return true, nil
	} else if err != nil {
		return false, err
	}
	note, _, err := copied.Tree().Get(copiedSpan.From)
	history, fromThere := bytes.CutPrefix(note, from[:])
	if !fromThere || len(history) == 0 {
		return fromThere, err
	}
	old, err := s.Client.Read(ctx, from, commit.Linearizable)
	if err != nil {
		return false, err
	}
	if now := old.History(); !slices.Equal(history, now[:]) {
		return false, fmt.Errorf("zone %s has changed since it was copied, so it stays where it is: "+
			"have its owner run `loko zone move` again", origin)
	}
	return true, nil
}

// admit lets a second keyspace have a zone's name.
func admit(ctx context.Context, o *directory.Operator, name string, id keyspace.ID) error {
	_, err := o.Edit(ctx, []keyspace.Span{keyspace.AdmissionSpan(id)}, func(d keyspace.Directory) ([]keyspace.Edit, error) {
		return []keyspace.Edit{directory.AdmitData(id, name)}, directory.CheckUnused(d, name, id)
	})
	return err
}

// rebind has another keyspace serve a zone, and shuts out whoever has the keys of the old one.
func rebind(ctx context.Context, o *directory.Operator, name string, from, to keyspace.ID) error {
	origin, in := view.Split(name)
	edits := []keyspace.Edit{in.Bind(origin, to), keyspace.Expel(from)}
	_, err := o.Edit(ctx, commit.SpansOf(edits...), func(d keyspace.Directory) ([]keyspace.Edit, error) {
		bound, _, err := in.Zone(d, origin)
		if err == nil && bound != from && bound != to {
			err = fmt.Errorf("zone %s was removed or moved meanwhile", name)
		}
		return edits, err
	})
	return err
}
