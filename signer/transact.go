package signer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/overlay"
)

// After returns a signer whose changes name, under their signatures, versions of
// other keyspaces. Such a change is refused unless those are committed, and takes
// effect only once they are on every edge.
func (s *Signer) After(versions ...keyspace.Ref) *Signer {
	following := *s
	following.after = slices.Concat(s.after, versions)
	return &following
}

// draft returns a change that is ready to sign.
func (s *Signer) draft(ctx context.Context, t target, key keyspace.SigningKey, state *keyspace.State, edits []keyspace.Edit) (keyspace.Draft, error) {
	d := keyspace.Draft{State: state, Key: key, Edits: edits, Options: keyspace.SignOptions{Time: time.Now(), Admission: t.admission}}
	if t.admission > 0 { // which the directory's own changes lack
		d.After = slices.DeleteFunc(slices.Clone(s.after), func(r keyspace.Ref) bool { return r.Keyspace == state.ID() })
	}
	return d, s.secureBlocks(ctx, key, edits)
}

// submitAll signs drafts as one, and returns once they are acknowledged.
func (s *Signer) submitAll(ctx context.Context, drafts ...keyspace.Draft) error {
	changes, _, err := keyspace.SignAll(drafts...)
	if err != nil {
		return err
	}
	// A rival that signed the very same change has done this edit's work.
	if err := s.client.SubmitAll(ctx, changes...); !errors.Is(err, overlay.ErrApplied) {
		return err
	}
	return nil
}

// A part is one keyspace's share in a transaction.
type part struct {
	target
	spans []keyspace.Span
}

// commitAll makes one change to each keyspace, all or none, unless there is nothing
// to change. One without edits is changed too, for it must not have moved on.
func (s *Signer) commitAll(ctx context.Context, parts []part, edit func([]*keyspace.State) ([][]keyspace.Edit, error)) (results []Result, err error) {
	if len(parts) > keyspace.MaxTogether {
		return nil, fmt.Errorf("%w: one transaction takes at most %d keyspaces, not %d", keyspace.ErrTooLarge, keyspace.MaxTogether, len(parts))
	}
	selections, names := make([]loko.Selection, len(parts)), make([]string, len(parts))
	for i, p := range parts {
		selections[i], names[i] = loko.Selection{Keyspace: p.key.id, Spans: p.spans}, p.name
	}
	// It takes no turns: two that took them in different orders would deadlock.
	err = persist(ctx, strings.Join(names, " and "), func() error {
		states, err := s.client.ReadAll(ctx, selections...)
		if err != nil {
			return err
		}
		edits, err := edit(states)
		if err == nil {
			results, err = s.attemptAll(ctx, parts, states, edits)
		}
		return err
	})
	return results, err
}

func (s *Signer) attemptAll(ctx context.Context, parts []part, states []*keyspace.State, edits [][]keyspace.Edit) ([]Result, error) {
	results, drafts := make([]Result, len(parts)), make([]keyspace.Draft, len(parts))
	for i, p := range parts {
		key, err := p.keyAfter(states[i].Head())
		if err != nil {
			return nil, err
		}
		if edits[i], err = effective(states[i].Tree(), edits[i]); err != nil {
			return nil, err
		}
		if drafts[i], err = s.draft(ctx, p.target, key, states[i], edits[i]); err != nil {
			return nil, err
		}
		results[i] = Result{Name: p.name, Keyspace: p.key.id, Version: states[i].Version(), Changed: len(edits[i]) > 0}
	}
	if !slices.ContainsFunc(results, func(r Result) bool { return r.Changed }) {
		return results, nil // and what a read of several shows is on every edge
	}
	if err := s.submitAll(ctx, drafts...); err != nil {
		return nil, err
	}
	for i := range results {
		results[i].Version++
	}
	return results, nil
}

// An Entry is a plain entry in [Signer.Transact].
type Entry struct {
	// Ref names the keyspace, and Name the entry.
	Ref, Name string
	// Value is nil if there is no such entry.
	Value *keyspace.Plain
}

// Transact reads entries of existing keyspaces at one instant, lets change set their
// values, and commits all of those or none. After a conflict, change is called again
// with newer ones. It returns a result for each keyspace, in order of first mention.
func (s *Signer) Transact(ctx context.Context, change func() error, entries ...*Entry) ([]Result, error) {
	var parts []part
	partOf := make([]int, len(entries))
	for i, e := range entries {
		t, err := s.find(ctx, e.Ref)
		if err != nil {
			return nil, err
		}
		if partOf[i] = slices.IndexFunc(parts, func(p part) bool { return p.key.id == t.key.id }); partOf[i] < 0 {
			partOf[i], parts = len(parts), append(parts, part{target: t})
		}
		p, key := &parts[partOf[i]], keyspace.PlainKey(e.Name)
		if slices.ContainsFunc(p.spans, func(s keyspace.Span) bool { return bytes.Equal(s.From, key) }) {
			return nil, fmt.Errorf("entry %q of %s is given twice", e.Name, t.name)
		}
		p.spans = append(p.spans, keyspace.Key(key))
	}
	return s.commitAll(ctx, parts, func(states []*keyspace.State) ([][]keyspace.Edit, error) {
		for i, e := range entries {
			if err := e.load(states[partOf[i]]); err != nil {
				return nil, err
			}
		}
		if err := change(); err != nil {
			return nil, err
		}
		edits := make([][]keyspace.Edit, len(parts))
		for i, e := range entries {
			edit := keyspace.Edit{Key: keyspace.PlainKey(e.Name), Delete: true}
			if e.Value != nil {
				edit = e.Value.Edit(e.Name)
			}
			if err := checkEntry(e.Name, edit); err != nil {
				return nil, err
			}
			edits[partOf[i]] = append(edits[partOf[i]], edit)
		}
		return edits, nil
	})
}

func (e *Entry) load(state *keyspace.State) error {
	stored, ok, err := state.Tree().Get(keyspace.PlainKey(e.Name))
	if e.Value = nil; !ok {
		return err
	}
	value, err := keyspace.ParsePlain(bytes.Clone(stored)) // the caller may write to it
	e.Value = &value
	return err
}
