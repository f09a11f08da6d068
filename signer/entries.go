package signer

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/keyspace"
)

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
			return nil, fmt.Errorf("entry %q of %s is given twice: pass it once", e.Name, t.name)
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
