package commit

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sort"
	"time"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
	"github.com/loko-dns/loko/signer/internal/report"
)

// A Proposal is a change that is ready to sign. Its state must hold [NoteSpans].
type Proposal struct {
	Target Target
	State  *keyspace.State
	Key    keyspace.SigningKey
	Edits  []keyspace.Edit
	// Credits, unless they are nil, stand in for the committer's own.
	Credits author.Credits
}

// propose runs an editor, and keeps the edits that change something.
func (c *Committer) propose(t Target, state *keyspace.State, edit Editor) (Proposal, error) {
	key, err := t.KeyAfter(state.Head())
	if err != nil {
		return Proposal{}, err
	}
	edits, err := edit(state)
	if err != nil {
		return Proposal{}, err
	}
	// Even an edit that changes nothing must not have decided so on too old a state.
	if _, err := c.versionsBefore(t, state); err != nil {
		return Proposal{}, err
	}
	edits, err = Effective(state.Tree(), edits)
	return Proposal{Target: t, State: state, Key: key, Edits: edits}, err
}

// A DuplicateRule says what it means that another signer has committed the very
// same change first.
type DuplicateRule int

const (
	// DuplicateSucceeds suits an edit that asks for a state, whoever brings it about.
	DuplicateSucceeds DuplicateRule = iota
	// DuplicateConflicts suits an edit that may count only once: a transaction, or
	// an update with prerequisites. It must be decided again on the new state.
	DuplicateConflicts
)

func (r DuplicateRule) outcome() error {
	if r == DuplicateConflicts {
		return keyspace.ErrConflict
	}
	return nil
}

// Submit signs proposals as one, and returns their states once they are acknowledged.
func (c *Committer) Submit(ctx context.Context, rule DuplicateRule, proposals ...Proposal) ([]*keyspace.State, error) {
	changes, states, err := c.sign(ctx, proposals...)
	if err != nil {
		return nil, err
	}
	if err = c.send(ctx, proposals, changes); err == nil {
		c.writer.useTurns(proposals...)
	}
	if errors.Is(err, overlay.ErrApplied) {
		return states, rule.outcome()
	}
	return states, err
}

func (c *Committer) sign(ctx context.Context, proposals ...Proposal) ([]*keyspace.Change, []*keyspace.State, error) {
	drafts := make([]keyspace.Draft, len(proposals))
	for i, p := range proposals {
		if err := p.checkNotFrozen(); err != nil {
			return nil, nil, err
		}
		after, err := c.versionsBefore(p.Target, p.State)
		if err != nil {
			return nil, nil, err
		}
		if err := c.secureBlocks(ctx, p.Key, p.Edits); err != nil {
			return nil, nil, err
		}
		drafts[i] = keyspace.Draft{
			State: p.State, Key: p.Key, Edits: c.withNote(p), After: after,
			Options: keyspace.SignOptions{Time: time.Now(), Admission: p.Target.Admission},
		}
	}
	changes, states, err := keyspace.SignAll(drafts...)
	if err != nil {
		return nil, nil, err
	}
	for i, p := range proposals {
		// A root of a release without views would take it.
		if p.Target.View != view.Public && !states[i].Private() {
			return nil, nil, fmt.Errorf("%s is a zone of view %s, and so must be private: apply its file first",
				p.Target.Name, p.Target.View)
		}
	}
	return changes, states, nil
}

func (c *Committer) send(ctx context.Context, proposals []Proposal, changes []*keyspace.Change) error {
	keeping, stop := c.writer.keepTurns(ctx, proposals)
	err := c.client.SubmitAll(keeping, changes...)
	stop()
	if errors.Is(err, keyspace.ErrPremature) {
		if which := c.AwaitAfter(ctx); errors.Is(which, keyspace.ErrPremature) {
			return which
		}
	}
	return err
}

// withNote returns a proposal's edits with the note of its authors. Edits that were in
// key order stay so, which spares a large change a sort.
func (c *Committer) withNote(p Proposal) []keyspace.Edit {
	note := author.Note{Writer: c.writer.id, Credits: p.Credits}
	if note.Credits == nil {
		note.Credits = author.Credits{c.credit}
		note.Credits[0].Source = p.Target.Source
	}
	e := note.Edit()
	at := sort.Search(len(p.Edits), func(i int) bool { return bytes.Compare(p.Edits[i].Key, e.Key) > 0 })
	return slices.Insert(slices.Clip(p.Edits), at, e) // a copy, since a diff may share the edits
}

// SubmitOne is [Committer.Submit] for one proposal, under [DuplicateSucceeds].
func (c *Committer) SubmitOne(ctx context.Context, p Proposal) (report.Result, error) {
	if _, err := c.Submit(ctx, DuplicateSucceeds, p); err != nil {
		return report.Result{}, err
	}
	return report.Result{
		Name: p.Target.Name, Keyspace: p.State.ID(), Version: p.State.Version() + 1, Changed: true,
	}, nil
}

// secureBlocks makes sure that each large value in a change is whole, and will
// not be collected before the change commits.
func (c *Committer) secureBlocks(ctx context.Context, key keyspace.SigningKey, edits []keyspace.Edit) error {
	plainClass := keyspace.PlainKey("")
	for _, e := range edits {
		if !bytes.HasPrefix(e.Key, plainClass) {
			continue
		}
		if value, _ := keyspace.ParsePlain(e.Value); value.Large != nil {
			if _, err := c.client.Upload(ctx, key, value, 0, nil); err != nil {
				return fmt.Errorf("nothing was applied, since entry %q would be unreadable: %w",
					keyspace.PlainName(e.Key), err)
			}
		}
	}
	return nil
}
