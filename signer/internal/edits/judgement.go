package edits

import (
	"cmp"
	"time"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/edit/grant"
	"github.com/loko-dns/loko/internal/edit/once"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/draft"
)

// A Judgement is a signer's handling of one editor's edit.
type Judgement struct {
	Tree   keyspace.ID
	Signed *edit.Signed
	// Verdict is that of the last run, and stands once the draft's change is committed.
	Verdict edit.Verdict
	// Failure, once it is set, is why no change can be made of the edit. A run then keeps that as its verdict.
	Failure error
}

// Credit returns the edit's share in a change.
func (j *Judgement) Credit() author.Credit {
	return author.Credit{
		Author:  author.Author{Kind: author.Editor, Name: j.Signed.Editor},
		Message: j.Signed.Message, Source: j.Signed.Source,
	}
}

// Run checks the edit against a draft of a whole state, and applies it if it may. It returns
// the keys that it changed. An edit that is refused leaves nothing behind, and any other its verdict.
func (j *Judgement) Run(state *keyspace.State, d *draft.Draft, now time.Time) (changed [][]byte) {
	h := j.Signed.Header
	j.Verdict = edit.Verdict{Edit: h.Hash, Version: state.Version()}
	// This comes first, since the grant may have gone since the edit was applied.
	if earlier, found, _ := once.Find(d, h); found {
		j.Verdict = earlier
		return nil
	}
	j.Verdict.Err = grant.Judge{Tree: j.Tree, Keyspace: state.ID(), Entries: d, Now: now}.Check(j.Signed)
	if j.Verdict.Err == nil {
		j.Verdict.Err = makeRoom(d, h, now)
	}
	if j.Verdict.Err != nil {
		return nil
	}
	j.Verdict.Err = cmp.Or(j.Failure, checkContent(j.Signed.Edit))
	if j.Verdict.Err == nil {
		j.Verdict.Err = Apply(d, j.Signed.Edit)
	}
	changed = d.Touched()
	j.Verdict.Changed = len(changed) > 0
	j.Verdict.Version++
	kept, _ := once.Keep(d, h, j.Verdict) // the state is whole
	d.Store(kept...)
	return changed
}

func makeRoom(d *draft.Draft, h edit.Header, now time.Time) error {
	if !d.HasOthers() { // or else an earlier edit of the batch has pruned
		expired, err := once.Prune(d.Tree(), now)
		if err != nil {
			return err
		}
		d.Store(expired...)
	}
	return once.CheckRoom(d, h)
}
