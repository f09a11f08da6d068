package directory

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/report"
)

// An Operator changes the directory, for which it needs the key.
type Operator struct {
	Client    *client.Client
	Finder    *Finder
	Committer *commit.Committer
	Now       func() time.Time
}

// Edit commits a change to the directory.
func (o *Operator) Edit(
	ctx context.Context, spans []keyspace.Span, edit func(keyspace.Directory) ([]keyspace.Edit, error),
) (report.Result, error) {
	t, err := o.Finder.Directory(ctx)
	if err != nil {
		return report.Result{}, err
	}
	return o.Committer.Commit(ctx, t, spans, func(state *keyspace.State) ([]keyspace.Edit, error) {
		return edit(keyspace.Directory{State: state})
	})
}

// Put makes edits that do not depend on what the directory holds.
func (o *Operator) Put(ctx context.Context, edits ...keyspace.Edit) (report.Result, error) {
	spans := commit.SpansOf(edits...)
	if len(edits) > MaxNarrowReads {
		spans = WholeSpans()
	}
	return o.Edit(ctx, spans, func(keyspace.Directory) ([]keyspace.Edit, error) { return edits, nil })
}

// MaxNarrowReads is how many names are read from the directory one by one.
// For more, it is read whole.
const MaxNarrowReads = 256

// WholeSpans returns the spans of all admissions, views and zones.
func WholeSpans() []keyspace.Span {
	return append(view.AllZonesSpans(), keyspace.AdmissionsSpan(), view.AllSpan())
}

// AdmitData returns the edit that admits a keyspace under a name.
func AdmitData(id keyspace.ID, name string) keyspace.Edit {
	return keyspace.Admit(id, keyspace.Admission{Kind: keyspace.KindData, Name: name})
}

// Admit does the work of Signer.Admit.
func (o *Operator) Admit(ctx context.Context, name string, id keyspace.ID) (served bool, err error) {
	if name, err = keyring.Canonical(name); err != nil {
		return false, err
	}
	if name, err = o.Finder.qualify(name); err != nil {
		return false, err
	}
	if _, err := o.admit(ctx, name, id); err != nil || !keyring.IsZone(name) {
		return err == nil, err
	}
	state, err := o.Client.Read(ctx, id, commit.Linearizable)
	hidden := errors.Is(err, keyspace.ErrPrivate) // so it holds a policy at least
	if !hidden && (err != nil || state.Tree().Root() == (keyspace.Tree{}).Root()) {
		return false, err
	}
	if _, in := view.Split(name); !hidden && in == view.Public {
		if err := checkReturning(ctx, o.Client, name, id); err != nil {
			return false, err
		}
	}
	err = o.Bind(ctx, map[string]keyspace.ID{name: id})
	return err == nil, err
}

// admit gives a keyspace a name that no other goes by.
func (o *Operator) admit(ctx context.Context, name string, id keyspace.ID) (report.Result, error) {
	return o.Edit(ctx, WholeSpans(), func(d keyspace.Directory) ([]keyspace.Edit, error) {
		admissions, err := d.Admissions()
		if err != nil {
			return nil, err
		}
		if err := CheckUnused(d, name, id); err != nil {
			return nil, err
		}
		if keyring.IsZone(name) {
			return []keyspace.Edit{AdmitData(id, name)}, checkBindable(d, name, id)
		}
		for other, a := range admissions {
			if a.Kind == keyspace.KindData && a.Name == name && other != id {
				return nil, fmt.Errorf("%q already names keyspace %s: choose another name", name, other)
			}
		}
		return []keyspace.Edit{AdmitData(id, name)}, nil
	})
}

// CheckUnused fails if the tree has a keyspace for anything but data under a name.
func CheckUnused(d keyspace.Directory, name string, id keyspace.ID) error {
	a, ok, err := d.Admission(id)
	if id == d.ID() || ok && (a.Kind != keyspace.KindData || a.Name != name) {
		return fmt.Errorf("keyspace %s already has another use in this tree: check the ID", id)
	}
	return err
}

// Create admits a plain keyspace of this owner.
func (o *Operator) Create(ctx context.Context, name string) (commit.Target, error) {
	id, err := o.Finder.KeyspaceID(ctx, name)
	if err != nil {
		return commit.Target{}, err
	}
	admitted, err := o.admit(ctx, name, id)
	if errors.Is(err, keyring.ErrNotOperator) {
		return commit.Target{}, NeedsAdmission(name, id)
	} else if err != nil {
		return commit.Target{}, err
	}
	return o.Finder.Own(ctx, name, id, admitted.Version)
}

// NeedsAdmission returns the error for an owner who is not the operator.
func NeedsAdmission(name string, id keyspace.ID) error {
	return fmt.Errorf("%w: only the tree's operator can add %s: "+
		"set LOKO_HOME to the operator's folder, or ask the operator to admit it as keyspace %s",
		keyring.ErrNotOperator, name, id)
}

// Bind makes the tree serve zones, by qualified name, in one change.
func (o *Operator) Bind(ctx context.Context, zones map[string]keyspace.ID) error {
	var edits []keyspace.Edit
	for name, id := range zones {
		origin, in := view.Split(name)
		edits = append(edits, in.Bind(origin, id))
	}
	spans := view.AllZonesSpans()
	if len(edits) <= MaxNarrowReads {
		spans = commit.SpansOf(edits...)
	}
	_, err := o.Edit(ctx, append(spans, view.AllSpan()), func(d keyspace.Directory) ([]keyspace.Edit, error) {
		for name, id := range zones {
			if err := checkBindable(d, name, id); err != nil {
				return nil, err
			}
		}
		return edits, nil
	})
	return err
}

// checkBindable fails if a keyspace other than id serves a qualified name, or its view is not there.
func checkBindable(d keyspace.Directory, name string, id keyspace.ID) error {
	origin, in := view.Split(name)
	if in != view.Public {
		if _, err := in.Read(d); err != nil {
			return err
		}
	}
	bound, ok, err := in.Zone(d, origin)
	if ok && bound != id {
		return fmt.Errorf("zone %s is served from keyspace %s: remove the zone first, or see `loko zone move`", name, bound)
	}
	return err
}
