package signer

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"time"

	"github.com/loko-dns/loko/internal/format/invite"
	"github.com/loko-dns/loko/keyspace"
)

// operator returns the directory as a target, if these keys sign for it.
func (s *Signer) operator(ctx context.Context) (target, error) {
	if s.keys == nil {
		return target{}, errNoKeys
	}
	// The salt never changes, so any copy will do.
	directory, err := s.client.Directory(ctx, keyspace.Level{Kind: keyspace.Local}, keyspace.Key(saltKey))
	if err != nil {
		return target{}, err
	}
	key, err := s.keys.directoryHolding(directory)
	return target{name: "the directory", key: key}, err
}

// editDirectory is commit for the directory.
func (s *Signer) editDirectory(ctx context.Context, spans []keyspace.Span, edit func(keyspace.Directory) ([]keyspace.Edit, error)) (Result, error) {
	t, err := s.operator(ctx)
	if err != nil {
		return Result{}, err
	}
	return s.commit(ctx, t, spans, func(state *keyspace.State) ([]keyspace.Edit, error) {
		return edit(keyspace.Directory{State: state})
	})
}

// putDirectory makes edits that do not depend on what the directory holds.
func (s *Signer) putDirectory(ctx context.Context, edits ...keyspace.Edit) (Result, error) {
	spans := spansOf(edits...)
	if len(edits) > maxNarrowReads {
		spans = wholeDirectory()
	}
	return s.editDirectory(ctx, spans, func(keyspace.Directory) ([]keyspace.Edit, error) { return edits, nil })
}

// maxNarrowReads is how many names are read from the directory one by one.
// For more, it is read whole.
const maxNarrowReads = 256

func wholeDirectory() []keyspace.Span {
	return []keyspace.Span{keyspace.AdmissionsSpan(), keyspace.ZonesSpan()}
}

func admitData(id keyspace.ID, name string) keyspace.Edit {
	return keyspace.Admit(id, keyspace.Admission{Kind: keyspace.KindData, Name: name})
}

// Invite returns a secret token with which one proxy can join the tree under
// the client's proxy, until validFor has passed. The same change removes expired
// invites that were never used.
func (s *Signer) Invite(ctx context.Context, validFor time.Duration) (string, error) {
	if validFor <= 0 {
		return "", fmt.Errorf("an invite cannot last %v: give a time such as 1h", validFor)
	}
	status, err := s.client.Status(ctx, false)
	if err != nil {
		return "", err
	}
	if status.Overlay == "" || len(status.NodeKey) != ed25519.PublicKeySize {
		return "", fmt.Errorf("%s names no overlay address and key to join under: invite through another proxy", s.client.URL())
	}
	v := invite.Invite{
		Seed: [ed25519.SeedSize]byte(randomSeed()),
		Addr: status.Overlay, Key: status.NodeKey,
		Expires: time.Now().Add(validFor).Add(time.Second - 1).Truncate(time.Second),
	}
	id := idOf(ed25519.NewKeyFromSeed(v.Seed[:]))
	admitted, err := s.editDirectory(ctx, []keyspace.Span{keyspace.AdmissionsSpan()}, func(d keyspace.Directory) ([]keyspace.Edit, error) {
		edits, err := s.sweepInvites(ctx, d)
		return append(edits, keyspace.Admit(id, keyspace.Admission{Kind: keyspace.KindProxy, Expires: v.Expires})), err
	})
	if err != nil {
		return "", err
	}
	v.Tree, v.Admission = admitted.Keyspace, admitted.Version
	return v.String(), nil
}

// Admit lets another owner's keyspace into the tree, as a zone or under a plain
// name. A zone is served only once it has contents: if served is false, call
// Admit again after its owner has applied a zone file.
func (s *Signer) Admit(ctx context.Context, name string, id keyspace.ID) (served bool, err error) {
	if name, err = canonical(name); err != nil {
		return false, err
	}
	if _, err := s.admit(ctx, name, id); err != nil || !isZone(name) {
		return err == nil, err
	}
	state, err := s.client.Read(ctx, id, linearizable)
	hidden := errors.Is(err, keyspace.ErrPrivate) // so it holds a policy at least
	if !hidden && (err != nil || state.Tree().Root() == (keyspace.Tree{}).Root()) {
		return false, err
	}
	if !hidden {
		if err := checkReturning(ctx, s.client, name, id); err != nil {
			return false, err
		}
	}
	err = s.bind(ctx, map[string]keyspace.ID{name: id})
	return err == nil, err
}

// admit gives a keyspace a name that no other goes by.
func (s *Signer) admit(ctx context.Context, name string, id keyspace.ID) (Result, error) {
	return s.editDirectory(ctx, wholeDirectory(), func(d keyspace.Directory) ([]keyspace.Edit, error) {
		admissions, err := d.Admissions()
		if err != nil {
			return nil, err
		}
		if a, ok := admissions[id]; id == d.ID() || ok && (a.Kind != keyspace.KindData || a.Name != name) {
			return nil, fmt.Errorf("keyspace %s already has another use in this tree: check the ID", id)
		}
		if isZone(name) {
			return []keyspace.Edit{admitData(id, name)}, checkUnbound(d, name, id)
		}
		for other, a := range admissions {
			if a.Kind == keyspace.KindData && a.Name == name && other != id {
				return nil, fmt.Errorf("%q already names keyspace %s: choose another name", name, other)
			}
		}
		return []keyspace.Edit{admitData(id, name)}, nil
	})
}

// bind makes the tree serve zones, in one change.
func (s *Signer) bind(ctx context.Context, zones map[string]keyspace.ID) error {
	var edits []keyspace.Edit
	for origin, id := range zones {
		edits = append(edits, keyspace.Bind(origin, id))
	}
	spans := []keyspace.Span{keyspace.ZonesSpan()}
	if len(edits) <= maxNarrowReads {
		spans = spansOf(edits...)
	}
	_, err := s.editDirectory(ctx, spans, func(d keyspace.Directory) ([]keyspace.Edit, error) {
		for origin, id := range zones {
			if err := checkUnbound(d, origin, id); err != nil {
				return nil, err
			}
		}
		return edits, nil
	})
	return err
}

// checkUnbound fails if a keyspace other than id serves origin.
func checkUnbound(d keyspace.Directory, origin string, id keyspace.ID) error {
	bound, ok, err := d.Zone(origin)
	if ok && bound != id {
		return fmt.Errorf("zone %s is served from keyspace %s: remove the zone first", origin, bound)
	}
	return err
}

func absolute(name string) string {
	if isZone(name) || name == "" {
		return name
	}
	return name + "."
}
