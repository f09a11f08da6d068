// Package move hands a zone to another owner's keyspace, while it goes on being served.
//
// The operator admits the new keyspace. The owner freezes the old one, so that no change can be left
// behind, and copies it. The operator then binds the zone to the copy, and expels the old keyspace.
// Each step can be repeated, and whoever has the keys for the next takes it.
package move

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/directory"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/signing"
)

// A Service moves the zones of one owner, or as the operator lets them move.
type Service struct {
	Client    *client.Client
	Finder    *directory.Finder
	Operator  *directory.Operator
	Committer *commit.Committer
	Signing   *signing.Service
}

// A move is one zone's, with the keys of both ends.
type move struct {
	*Service
	from, to    commit.Target
	compromised bool
	warnings    []string
}

// Move does the work of ZoneMove.To.
func (s *Service) Move(ctx context.Context, origin string, keys *keyring.Ring, compromised bool) (report.Result, error) {
	zone, err := s.Client.Zone(ctx, keyring.Absolute(origin), commit.Linearizable)
	if err != nil {
		return report.Result{}, err
	}
	s.Client.AddKeyring(keys)
	receiver := &directory.Finder{Client: s.Client, Keys: keys}
	m := &move{Service: s, compromised: compromised}
	if m.to.Authority, err = receiver.Authority(ctx, zone.Origin); err != nil {
		return report.Result{}, fmt.Errorf("the new owner: %w", err)
	}
	if m.to.ID == zone.Keyspace {
		if compromised {
			m.warnf("this run drops no editor and rolls no key: unless %s came there by a move with --compromised, "+
				"move it once more, to another new seed", zone.Origin)
		}
		return report.Result{Name: zone.Origin, Keyspace: zone.Keyspace, Warnings: m.warnings}, nil
	}
	if m.from, err = s.Finder.FindZone(ctx, zone.Origin); err != nil {
		return report.Result{}, err
	}
	return m.run(ctx, m.findOperator(ctx, receiver))
}

// findOperator returns nil if neither owner has the directory's key.
func (m *move) findOperator(ctx context.Context, receiver *directory.Finder) *directory.Operator {
	if _, err := m.Finder.Directory(ctx); err == nil {
		if m.compromised {
			m.warnf("the old keys also sign the tree's directory: if their seed is stolen, " +
				"the thief can take any zone back, and only a new tree ends that")
		}
		return m.Operator
	}
	if _, err := receiver.Directory(ctx); err != nil {
		return nil
	}
	operator := *m.Operator
	operator.Finder = receiver
	return &operator
}

func (m *move) run(ctx context.Context, operator *directory.Operator) (report.Result, error) {
	if err := m.check(ctx); err != nil {
		return report.Result{}, err
	}
	if err := m.admit(ctx, operator); err != nil {
		return report.Result{}, err
	}
	freeze := commit.Always(commit.Freeze(m.to.ID))
	if _, err := m.Committer.Commit(ctx, m.from, nil, freeze); err != nil {
		return report.Result{}, err
	}
	result, err := m.copy(ctx)
	if err == nil && operator != nil {
		result.Warnings, err = finish(ctx, operator, m.to.Qualified(), m.from.ID, m.to.ID)
	}
	result.Warnings = append(m.warnings, result.Warnings...)
	if err != nil {
		return result, fmt.Errorf("zone %s is still served, but takes no change until you run this again, "+
			"or with --cancel: %w", m.from.Name, err)
	}
	if operator == nil {
		return result, fmt.Errorf("%w: zone %s is copied, and takes no change until it is served from the copy: "+
			"ask the operator to run `%s` once more", keyring.ErrNotOperator, m.from.Name, m.admitCommand())
	}
	return result, nil
}

// check refuses, before anything is changed, what would stop the move half way.
func (m *move) check(ctx context.Context) error {
	plain := keyspace.Prefix(keyspace.PlainKey(""))
	state, err := m.Client.Read(ctx, m.from.ID, commit.Linearizable, append(dnssec.NoteSpans(), plain)...)
	if err != nil {
		return err
	}
	entries, err := state.Tree().Scan(plain)
	if err != nil {
		return err
	}
	for key, value := range entries {
		if entry, _ := keyspace.ParsePlain(value); entry.Large != nil {
			return fmt.Errorf("zone %s holds the large value %q, whose blocks cannot move: "+
				"save it and delete it, and put it again afterwards", m.from.Name, keyspace.PlainName(key))
		}
	}
	if _, err := m.from.KeyAfter(state.Head()); err != nil {
		return err
	}
	keys, err := dnssec.ReadState(state.Tree())
	if keys != nil {
		_, err = m.from.Open(keys)
	}
	return err
}

func (m *move) admit(ctx context.Context, operator *directory.Operator) error {
	if operator != nil {
		if err := admit(ctx, operator, m.to.Qualified(), m.to.ID); err != nil {
			return err
		}
	}
	d, err := m.Client.Directory(ctx, commit.Linearizable, directory.WholeSpans()...)
	if err != nil {
		return err
	}
	m.warnOfOtherViews(ctx, d)
	m.to.Admission = d.Version()
	if a, _, err := d.Admission(m.to.ID); err != nil || a.Name == m.to.Qualified() {
		return err
	}
	return fmt.Errorf("%w: nothing has changed yet: ask the tree's operator to run `%s`, and then run this again",
		keyring.ErrNotOperator, m.admitCommand())
}

// warnOfOtherViews names the zones of the same origin that the old keys can still change.
func (m *move) warnOfOtherViews(ctx context.Context, d keyspace.Directory) {
	zones, _ := view.AllZones(d) // they were read
	everywhere := directory.Finder{Client: m.Client.InView(""), Keys: m.Finder.Keys}
	for _, name := range slices.Sorted(maps.Keys(zones)) {
		origin, in := view.Split(name)
		if origin != m.from.Name || in == m.from.View {
			continue
		}
		if _, err := everywhere.Own(ctx, name, zones[name], 0); err != nil {
			continue
		}
		if in == view.Public {
			m.warnf("the public zone %s stays with the old keys: move it too, without --view", origin)
		} else {
			m.warnf("zone %s of view %s stays with the old keys: move it too, with --view %[2]s", origin, in)
		}
	}
}

func (m *move) admitCommand() string {
	flags := "--move"
	if m.to.View != view.Public {
		flags += " --view " + string(m.to.View)
	}
	return fmt.Sprintf("loko admit %s %s %s", flags, m.to.Name, m.to.ID)
}

func (m *move) warnf(format string, args ...any) {
	m.warnings = append(m.warnings, fmt.Sprintf(format, args...))
}

// Cancel does the work of ZoneMove.Cancel.
func (s *Service) Cancel(ctx context.Context, origin string) (report.Result, error) {
	t, err := s.Finder.FindZone(ctx, origin)
	if errors.Is(err, keyring.ErrNotOwner) {
		return report.Result{}, fmt.Errorf("a move that has ended cannot be cancelled, only made the other way: %w", err)
	} else if err != nil {
		return report.Result{}, err
	}
	return s.Committer.Commit(ctx, t, nil, commit.Always(commit.Thaw()))
}
