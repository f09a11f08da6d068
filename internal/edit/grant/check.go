package grant

import (
	"fmt"
	"time"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/edit/base"
	"github.com/loko-dns/loko/internal/edit/once"
	"github.com/loko-dns/loko/keyspace"
)

// A Judge checks edits against one keyspace as it stands.
type Judge struct {
	Tree, Keyspace keyspace.ID
	Entries        once.Entries
	Now            time.Time
}

// Spans returns what a judge reads for an editor's edits, besides their verdicts.
func Spans(editor string) []keyspace.Span { return []keyspace.Span{Span(editor), once.ClockSpan()} }

// CheckHeader is all of [Judge.Check] that needs no body.
func (j Judge) CheckHeader(h edit.Header) (Editor, error) {
	switch {
	case h.Tree != j.Tree:
		return Editor{}, fmt.Errorf("%w: it is for tree %s, and this is tree %s: check the server's address",
			edit.ErrMisdirected, h.Tree, j.Tree)
	case h.Keyspace != j.Keyspace:
		return Editor{}, fmt.Errorf("%w: it is for keyspace %s, not %s", edit.ErrMisdirected, h.Keyspace, j.Keyspace)
	}
	e, err := Authenticate(j.Entries, h.Editor, h.PublicKey, j.Now)
	if err != nil {
		return Editor{}, err
	}
	return e, once.Check(j.Entries, h, j.Now)
}

// Check says why an edit may not be applied. Whether it has been already is for [once.Find].
func (j Judge) Check(signed *edit.Signed) error {
	e, err := j.CheckHeader(signed.Header)
	if err != nil {
		return err
	}
	for _, op := range signed.Ops {
		if op.Kind == edit.Merge || op.Kind == edit.See {
			continue // neither can make a later merge remove anything
		}
		if err := e.Permit(op.Key); err != nil {
			return err
		}
	}
	return e.permitMerge(signed.Ops)
}

func (e Editor) permitMerge(ops []edit.Op) error {
	u, err := base.UpdateIn(ops)
	switch {
	case err != nil || u.Source == "":
		return err
	case len(e.Rules) == 0:
		return fmt.Errorf("%w: editor %s may not merge: its grant has no --allow for this zone",
			edit.ErrNotGranted, e.Name)
	case u.Author != author.Author{Kind: author.Editor, Name: e.Name}:
		return fmt.Errorf("%w: editor %s may not merge as %s", edit.ErrNotGranted, e.Name, u.Author)
	}
	return nil
}
