// Package edits makes edits take effect. A way in reads its request into an
// [edit.Edit], and gives that to [Service.Make].
//
// A key holder then applies the edit and signs the change. An editor signs the edit and
// sends it through the tree to a signer, whose [Judgement] applies it.
package edits

import (
	"context"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/internal/dnsdata/alias"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

var followingKey = []byte(httpapi.FollowingKey)

// A Service makes edits, as a key holder or as an editor.
type Service struct {
	Client    *client.Client
	Committer *commit.Committer
	Finisher  *zoneedit.Finisher
}

// A Builder returns the edit to make, given a draft that it must only read. It runs again
// whenever the keyspace turns out to have moved on. The committer supplies the message.
type Builder func(*draft.Draft) (edit.Edit, error)

// Always is the builder of an edit that depends on nothing but its own conditions.
func Always(e edit.Edit) Builder {
	return func(*draft.Draft) (edit.Edit, error) { return e, nil }
}

// Make reads spans, builds an edit and returns once that is on every edge. The spans
// must cover what [Spans] gives for the edit's keys. A condition that does not hold gives
// [edit.ErrPrecondition].
func (s *Service) Make(ctx context.Context, t commit.Target, spans []keyspace.Span, build Builder) (report.Result, error) {
	if t.Editor != nil {
		return s.asEditor(ctx, t, spans, build)
	}
	var finished zoneedit.Finished
	spans = append(slices.Clip(spans), keyspace.Key(followingKey))
	result, err := s.Committer.Commit(ctx, t, spans, func(state *keyspace.State) ([]keyspace.Edit, error) {
		d, _, err := try(t, state, build)
		if err != nil || !keyring.IsZone(t.Name) {
			return d.Others(), err
		}
		finished, err = s.Finisher.Finish(t, zoneEdit(state, d))
		if _, followed, _ := state.Tree().Get(followingKey); followed { // it has been read
			finished.Warnings = append(finished.Warnings,
				fmt.Sprintf("zone %s follows a primary, whose next transfer will undo this: change it there", t.Name))
		}
		return slices.Concat(finished.Edits, d.Others()), err
	})
	if err != nil {
		return report.Result{}, err
	}
	return finished.Describe(result), nil
}

// try builds an edit, and applies it to a draft of a state.
func try(t commit.Target, state *keyspace.State, build Builder) (*draft.Draft, edit.Edit, error) {
	d := draft.New(t.Name, state.Tree())
	e, err := build(d)
	if err == nil {
		err = Apply(d, e)
	}
	return d, e, err
}

func zoneEdit(state *keyspace.State, d *draft.Draft) zoneedit.Edit {
	return zoneedit.Edit{Origin: d.Origin(), Tree: state.Tree(), Head: state.Head(), Edits: d.Edits()}
}

// MaxSpans leaves room in a read for what signing asks for besides. Beyond it, the whole zone is read.
const MaxSpans = 1024

// Spans returns what must be read of a keyspace to edit the RRsets and entries with some keys.
func Spans(name string, keys ...[]byte) (spans []keyspace.Span) {
	if keyring.IsZone(name) {
		spans = append(spans, zoneedit.SOASpan(name), alias.IndexSpan())
	}
	var records []keyspace.Span
	for _, key := range keys {
		if key[0] == rrset.ClassData && len(key) > 2 {
			records = append(records, keyspace.Prefix(key[:len(key)-2])) // all at its name
		} else {
			spans = append(spans, keyspace.Key(key))
		}
	}
	if len(records) > MaxSpans {
		records = dnssec.WholeSpans()
	}
	return append(spans, records...)
}
