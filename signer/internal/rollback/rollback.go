// Package rollback is the way in for changes that undo others, from a proxy's log.
package rollback

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/directory"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// ErrVersionGone means that the proxy's log does not reach back to a version.
var ErrVersionGone = client.ErrVersionGone

// A Service takes keyspaces back to earlier versions.
type Service struct {
	Client    *client.Client
	Finder    *directory.Finder
	Committer *commit.Committer
	Finisher  *zoneedit.Finisher
}

// Rollback does the work of Signer.Rollback.
func (s *Service) Rollback(ctx context.Context, ref string, version uint64) (report.Result, error) {
	t, err := s.Finder.Find(ctx, ref)
	if err != nil {
		return report.Result{}, err
	}
	options := client.HistoryOptions{
		Level: commit.Linearizable, After: version, Spans: []keyspace.Span{keyspace.PolicySpan()},
	}
	var removed serial.Mark // a removed zone can be rolled back by its keyspace's ID
	if keyring.IsZone(t.Name) {
		removed, err = directory.ReadRemoved(ctx, s.Client, t.Name)
		if err != nil {
			return report.Result{}, err
		}
		options.Spans = append(options.Spans, zoneedit.SOASpan(t.Name), serial.RemovedSpan())
	}
	var finished zoneedit.Finished
	var history *client.History
	read := func(spans []keyspace.Span) (_ *keyspace.State, err error) {
		options.Spans = spans
		history, err = s.Client.History(ctx, t.ID, options)
		switch {
		case err != nil:
			return nil, err
		case version == 0 || version > history.State.Version():
			return nil, fmt.Errorf("%s has no version %d: its versions run from 1 to %d",
				t.Name, version, history.State.Version())
		case history.Base.Version > version:
			return nil, fmt.Errorf("%w: the log of %s at %s goes back to version %d, not %d: "+
				"try a proxy that has held it for longer, such as the root",
				ErrVersionGone, t.Name, s.Client.URL(), history.Base.Version, version)
		case !history.State.Private() && basePrivate(history):
			return nil, fmt.Errorf("%s was private at version %d and is public now, "+
				"so going back would publish that version: set access=private first",
				t.Name, version)
		}
		return history.State, nil
	}
	result, err := s.Committer.CommitFrom(ctx, t, options.Spans, read,
		func(state *keyspace.State) ([]keyspace.Edit, error) {
			records, others, err := undoing(history)
			if err != nil || !keyring.IsZone(t.Name) {
				return others, err
			}
			if slices.ContainsFunc(records,
				func(e keyspace.Edit) bool { return e.Delete && dnssec.TypeOf(e.Key) == dns.TypeSOA }) {
				return nil, fmt.Errorf("zone %s had no records at version %d: choose another, or remove the zone",
					t.Name, version)
			}
			if records, err = zoneedit.Reverting(t.Name, state.Tree(), records); err != nil {
				return nil, err
			}
			finished, err = s.Finisher.Finish(t, zoneedit.Edit{
				Origin: t.Name, Tree: state.Tree(), Edits: records, Removed: removed,
			})
			return slices.Concat(finished.Edits, others), err
		})
	if err != nil {
		return report.Result{}, err
	}
	return finished.Describe(result), nil
}

// basePrivate reports whether a history leads back to a private version. Like
// [keyspace.State.Private], it takes a policy that it cannot see for private.
func basePrivate(h *client.History) bool {
	if len(h.Revisions) == 0 {
		return h.State.Private()
	}
	policy, _, err := h.Revisions[len(h.Revisions)-1].Before.Get(keyspace.DefaultPolicy().Edit().Key)
	return err != nil || slices.Contains(strings.Fields(string(policy)), "access=private")
}

// undoing returns, in key order, the edits that take user data back to a
// history's base.
func undoing(h *client.History) (records, others []keyspace.Edit, err error) {
	var base keyspace.Tree
	touched := map[string]bool{}
	for _, r := range h.Revisions {
		base = r.Before
		for e := range r.Change.Edits() {
			touched[string(e.Key)] = true
		}
	}
	plain, steering := keyspace.Prefix(keyspace.PlainKey("")), rrset.SteeringSpan()
	for _, key := range slices.Sorted(maps.Keys(touched)) {
		old, existed, err := base.Get([]byte(key))
		if err != nil {
			return nil, nil, err
		}
		switch e := (keyspace.Edit{Key: []byte(key), Value: old, Delete: !existed}); {
		case IsRecord(e.Key), steering.Contains(e.Key):
			records = append(records, e)
		case plain.Contains(e.Key):
			others = append(others, e)
		}
	}
	records, err = commit.Effective(h.State.Tree(), records)
	return records, others, err
}

// IsRecord reports whether a key is that of an RRset.
func IsRecord(key []byte) bool {
	var name [rrset.MaxName]byte
	_, _, valid := rrset.SplitKey(&name, key)
	return valid
}
