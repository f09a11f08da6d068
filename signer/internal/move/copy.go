package move

import (
	"context"
	"errors"
	"slices"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/edit/grant"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/signing"
)

// copiedSpan is that of the note by which a copy says that it is complete. It holds the old
// keyspace and the history of the version that was copied, and then perhaps [compromisedMark].
var copiedSpan = keyspace.Key([]byte("smoved"))

const compromisedMark = "\x01"

var everything = []keyspace.Span{{}}

// copy makes the new keyspace equal to the old, which is frozen.
func (m *move) copy(ctx context.Context) (report.Result, error) {
	old, err := m.Client.Read(ctx, m.from.ID, commit.Linearizable, everything...)
	if err != nil {
		return report.Result{}, err
	}
	_, err = m.Committer.Commit(ctx, m.to, everything, func(state *keyspace.State) ([]keyspace.Edit, error) {
		entries, err := m.entries(old.Tree(), state.Head())
		if err != nil {
			return nil, err
		}
		edits, err := draft.Replace(state.Tree(), everything, entries)
		return slices.DeleteFunc(edits, func(e keyspace.Edit) bool { return author.Span().Contains(e.Key) }), err
	})
	if err != nil {
		return report.Result{}, err
	}
	if old.Private() && m.from.View == "" {
		m.warnf("credentials for %s name its old keyspace: grant its readers new ones", m.from.Name)
	}
	history := old.History()
	note := slices.Concat(m.from.ID[:], history[:])
	if m.compromised {
		note = append(note, compromisedMark...)
		m.warnOfDropped(old.Tree())
		if err := m.Signing.RollCompromised(ctx, m.to); err != nil && !errors.Is(err, signing.ErrUnsigned) {
			return report.Result{}, err
		}
	}
	return m.Committer.Commit(ctx, m.to, []keyspace.Span{copiedSpan},
		commit.Always(keyspace.Edit{Key: copiedSpan.From, Value: note}))
}

// entries returns what the new keyspace is to hold in the version after head.
func (m *move) entries(old keyspace.Tree, head keyspace.Head) (entries []keyspace.Entry, err error) {
	omitted := append(commit.NoteSpans(), copiedSpan)
	if m.compromised {
		omitted = append(omitted, grant.AllSpan())
	}
	resealed, err := m.reseal(old, head)
	if err != nil {
		return nil, err
	}
	if old, err = old.Apply(resealed); err != nil {
		return nil, err
	}
	all, err := old.Scan(keyspace.Span{})
	if err != nil {
		return nil, err
	}
	for key, value := range all {
		if !slices.ContainsFunc(omitted, func(s keyspace.Span) bool { return s.Contains(key) }) {
			entries = append(entries, keyspace.Entry{Key: key, Value: value})
		}
	}
	return entries, nil
}

// reseal returns the edits that let the new owner open the zone's DNSSEC keys.
func (m *move) reseal(old keyspace.Tree, head keyspace.Head) ([]keyspace.Edit, error) {
	state, err := dnssec.ReadState(old)
	if err != nil {
		return nil, err
	}
	store := state.Edit
	if state == nil {
		standby, err := dnssec.ReadStandby(old)
		if standby == nil || m.compromised {
			return []keyspace.Edit{dnssec.DropStandby()}, err
		}
		state, store = standby.State, standby.Edit
	}
	if err := m.from.ResealFor(state, m.to.Authority, head); err != nil {
		return nil, err
	}
	edit, err := store()
	return []keyspace.Edit{edit}, err
}

func (m *move) warnOfDropped(old keyspace.Tree) {
	editors, _ := grant.All(old) // the tree is whole
	for _, e := range editors {
		m.warnf("editor %s is dropped from %s: add it again if you trust it", e.Name, m.from.Name)
	}
	if state, _ := dnssec.ReadState(old); state != nil {
		m.warnf("the thief can forge answers for %s until its parent has the new DS: "+
			"run the new owner's signer, and take the steps that `loko dnssec status` gives", m.from.Name)
		m.warnOfState(state)
	}
	if standby, _ := dnssec.ReadStandby(old); standby != nil {
		m.warnf("the keys on standby for %s are dropped: have its provider and its parent remove them", m.from.Name)
	}
	m.warnf("%s moves with all that the thief may have changed: check `loko export`, `loko steer list` "+
		"and `loko policy`", m.from.Name)
}

func (m *move) warnOfState(old *dnssec.State) {
	if old.Leaving {
		m.warnf("%s was going unsigned, and now stays signed: check that its parent still has a DS record", m.from.Name)
	}
	for _, k := range old.Peers {
		if k.Stage == dnssec.Active {
			m.warnf("peer's key %d is departing from %s, as it may be the thief's: "+
				"if another provider signs with it, run `loko dnssec peer add` again at once", k.Tag, m.from.Name)
		}
	}
}
