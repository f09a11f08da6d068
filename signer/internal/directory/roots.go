package directory

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/report"
)

// maxRoots leaves room to replace two members of a group of five.
const maxRoots = 7

// A rootGroup is what the operator has asked for, and how far the tree has got.
type rootGroup struct {
	client.Status
	directory keyspace.Directory
	wanted    []keyspace.ID
}

// editRoots is [Operator.Edit] for edits that depend on the root group.
func (o *Operator) editRoots(
	ctx context.Context, edit func(rootGroup) ([]keyspace.Edit, error),
) (report.Result, error) {
	spans := []keyspace.Span{keyspace.RootsSpan(), keyspace.AdmissionsSpan()}
	return o.Edit(ctx, spans, func(d keyspace.Directory) (_ []keyspace.Edit, err error) {
		g := rootGroup{directory: d}
		if g.wanted, err = d.Roots(); err != nil {
			return nil, err
		}
		if g.Status, err = o.Client.Status(ctx, true); err != nil {
			return nil, err
		}
		if len(g.Voters) == 0 {
			return nil, errors.New("the root did not say who is in its group, and nothing was changed: try again")
		}
		if len(g.wanted) == 0 {
			g.wanted = slices.Clone(g.Voters) // the tree's first proxy, alone
		}
		return edit(g)
	})
}

func (g rootGroup) name(id keyspace.ID) string {
	for _, m := range g.Members {
		if m.ID == id {
			return cmp.Or(m.Name, id.String())
		}
	}
	return id.String()
}

func (g rootGroup) checkAdmitted(id keyspace.ID) error {
	a, _, err := g.directory.Admission(id)
	if err == nil && a.Kind != keyspace.KindProxy {
		return fmt.Errorf("%s is not a proxy of this tree: check the ID", id)
	}
	return err
}

// AddRoots does the work of Signer.AddRoots.
func (o *Operator) AddRoots(ctx context.Context, proxies ...keyspace.ID) (report.Result, error) {
	return o.editRoots(ctx, func(g rootGroup) (edits []keyspace.Edit, err error) {
		for _, id := range proxies {
			if err := g.checkAdmitted(id); err != nil {
				return nil, err
			}
			if !slices.ContainsFunc(g.Members, func(m client.Peer) bool { return m.ID == id }) {
				return nil, fmt.Errorf("%s is invited, but has not joined: start it first", id)
			}
			if !slices.Contains(g.wanted, id) {
				g.wanted = append(g.wanted, id)
			}
		}
		if len(g.wanted) > maxRoots {
			return nil, fmt.Errorf("a root group has at most %d members, not %d: remove one first",
				maxRoots, len(g.wanted))
		}
		for _, id := range g.wanted {
			edits = append(edits, keyspace.AddRoot(id))
		}
		return edits, nil
	})
}

// RemoveRoot does the work of Signer.RemoveRoot.
func (o *Operator) RemoveRoot(ctx context.Context, proxy keyspace.ID) (report.Result, error) {
	return o.editRoots(ctx, func(g rootGroup) ([]keyspace.Edit, error) {
		votes := slices.Contains(g.Voters, proxy)
		switch {
		case !slices.Contains(g.wanted, proxy) && !votes:
			return nil, fmt.Errorf("%s is not in the root group", g.name(proxy))
		case !slices.Contains(g.wanted, proxy):
			return nil, nil // it is leaving already
		case len(g.wanted) == 1:
			return nil, fmt.Errorf("%s is the last member of the root group: add another first", g.name(proxy))
		case votes:
			if err := g.checkStable(); err != nil {
				return nil, err
			}
		}
		return []keyspace.Edit{keyspace.RemoveRoot(proxy)}, nil
	})
}

func (g rootGroup) checkStable() error {
	for _, id := range g.wanted {
		if !slices.Contains(g.Voters, id) {
			return fmt.Errorf("%s is still joining the root group: wait for that, or remove it first", g.name(id))
		}
	}
	for _, id := range g.Voters {
		if !slices.Contains(g.wanted, id) {
			return fmt.Errorf("%s is still leaving the root group: wait for that, or add it again", g.name(id))
		}
	}
	return nil
}

// RemoveProxy does the work of Signer.RemoveProxy.
func (o *Operator) RemoveProxy(ctx context.Context, proxy keyspace.ID) (report.Result, error) {
	return o.editRoots(ctx, func(g rootGroup) ([]keyspace.Edit, error) {
		switch {
		case slices.Contains(g.wanted, proxy) || slices.Contains(g.Voters, proxy):
			return nil, fmt.Errorf("%s is in the root group, and must leave that first: see \"loko root\"",
				g.name(proxy))
		case proxy == g.ID:
			return nil, fmt.Errorf("%s could not report its own removal: remove it through another proxy",
				g.name(proxy))
		}
		return []keyspace.Edit{keyspace.Expel(proxy)}, g.checkAdmitted(proxy)
	})
}
