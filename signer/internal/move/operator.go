package move

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/directory"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/report"
)

// Admit does the work of ZoneMove.Admit.
func (s *Service) Admit(ctx context.Context, origin string, id keyspace.ID) (report.Result, error) {
	zone, err := s.Client.Zone(ctx, keyring.Absolute(origin), commit.Linearizable)
	result := report.Result{Name: zone.Origin, Keyspace: zone.Keyspace}
	if err != nil || zone.Keyspace == id {
		return result, err
	}
	name := s.Finder.View().Qualify(zone.Origin)
	if err := admit(ctx, s.Operator, name, id); err != nil {
		return result, err
	}
	result.Warnings, err = finish(ctx, s.Operator, name, zone.Keyspace, id)
	if errors.Is(err, errIncomplete) {
		return result, nil
	} else if err == nil {
		result.Keyspace = id
		result.Changed = true
	}
	return result, err
}

var errIncomplete = errors.New("the copy is not complete")

// finish serves a zone from its copy, if that is complete.
func finish(ctx context.Context, o *directory.Operator, name string, from, to keyspace.ID) (warnings []string, _ error) {
	warnings, err := checkCopy(ctx, o.Client, name, from, to)
	if err != nil && !errors.Is(err, keyspace.ErrPrivate) { // of a private zone, the operator has the owner's word
		return nil, err
	}
	return warnings, rebind(ctx, o, name, from, to)
}

func checkCopy(ctx context.Context, c *client.Client, name string, from, to keyspace.ID) (warnings []string, _ error) {
	copied, err := c.Read(ctx, to, commit.Linearizable, copiedSpan)
	if err != nil {
		return nil, err
	}
	note, _, _ := copied.Tree().Get(copiedSpan.From) // it was read
	rest, fromThere := bytes.CutPrefix(note, from[:])
	if !fromThere {
		return nil, errIncomplete
	}
	old, err := c.Read(ctx, from, commit.Linearizable)
	if err == nil {
		if history := old.History(); bytes.HasPrefix(rest, history[:]) {
			return nil, nil
		}
	}
	if len(rest) > len(keyspace.Hash{}) { // the thief must not be able to hold the move up
		return []string{fmt.Sprintf("zone %s was changed after it was copied, and that is left behind: secondaries may "+
			"hold it under a later serial, so have the new owner run `loko zone bump`, and check them", name)}, nil
	}
	return nil, cmp.Or(err, fmt.Errorf("zone %s has changed since it was copied, so it stays where it is: "+
		"have its owner run `loko zone move` again", name))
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
