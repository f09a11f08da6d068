package plain

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/report"
)

// Entry is signer.Entry, where its fields are described.
type Entry struct {
	Ref, Name string
	Value     *keyspace.Plain
}

// Transact does the work of Signer.Transact.
func (s *Service) Transact(ctx context.Context, change func() error, entries ...*Entry) ([]report.Result, error) {
	var parts []commit.Part
	partOf := make([]int, len(entries))
	for i, e := range entries {
		t, err := s.Finder.Find(ctx, e.Ref)
		if err != nil {
			return nil, err
		}
		partOf[i] = slices.IndexFunc(parts, func(p commit.Part) bool { return p.ID == t.ID })
		if partOf[i] < 0 {
			partOf[i] = len(parts)
			parts = append(parts, commit.Part{Target: t})
		}
		p := &parts[partOf[i]]
		key := keyspace.PlainKey(e.Name)
		if slices.ContainsFunc(p.Spans, func(s keyspace.Span) bool { return bytes.Equal(s.From, key) }) {
			return nil, fmt.Errorf("entry %q of %s is given twice: pass it once", e.Name, t.Name)
		}
		p.Spans = append(p.Spans, keyspace.Key(key))
	}
	return s.Committer.CommitAll(ctx, parts, func(states []*keyspace.State) ([][]keyspace.Edit, error) {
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
	e.Value = nil
	if !ok {
		return err
	}
	value, err := keyspace.ParsePlain(bytes.Clone(stored)) // the caller may write to it
	e.Value = &value
	return err
}
