// Package rollback is the way in for a change that takes all the data back to a version.
package rollback

import (
	"context"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/aliasedit"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/directory"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// ErrVersionGone means that the history which is kept does not reach back to a version.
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
	spans := []keyspace.Span{keyspace.PolicySpan()}
	var removed serial.Mark // a removed zone can be rolled back by its keyspace's ID
	if keyring.IsZone(t.Name) {
		removed, err = directory.ReadRemoved(ctx, s.Client.InView(string(t.View)), t.Name)
		if err != nil {
			return report.Result{}, err
		}
		spans = append(spans, zoneedit.SOASpan(t.Name), serial.RemovedSpan())
	}
	var finished zoneedit.Finished
	way := &wayBack{client: s.Client, target: t, version: version}
	read := func(spans []keyspace.Span) (*keyspace.State, error) { return way.read(ctx, spans) }
	result, err := s.Committer.CommitFrom(ctx, t, spans, read,
		func(state *keyspace.State) ([]keyspace.Edit, error) {
			records, others, err := userEdits(state.Tree(), way.edits)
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
				Origin: t.Name, Tree: state.Tree(), Edits: records, Removed: removed, Addresses: aliasedit.Restoring,
			})
			finished.Warnings = append(finished.Warnings, faultyWarnings(state.Tree(), records)...)
			return slices.Concat(finished.Edits, others), err
		})
	if err != nil {
		return report.Result{}, err
	}
	return finished.Describe(result), nil
}

// faultyWarnings names the first record to come back that an older release stored, and that is now refused.
func faultyWarnings(tree keyspace.Tree, records []keyspace.Edit) []string {
	for _, e := range records {
		stored, _, _ := tree.Get(e.Key) // userEdits has read it
		if err := zonefile.CheckAdded(e.Key, stored, e.Value); err != nil {
			return []string{fmt.Sprintf("a record that BIND refuses is back, and a secondary may drop the zone: %v", err)}
		}
	}
	return nil
}

// userEdits returns those edits, which are in key order, that change user data in a tree.
func userEdits(tree keyspace.Tree, edits []keyspace.Edit) (records, others []keyspace.Edit, err error) {
	plain, steering := keyspace.Prefix(keyspace.PlainKey("")), rrset.SteeringSpan()
	for _, e := range edits {
		switch {
		case IsRecord(e.Key), steering.Contains(e.Key):
			records = append(records, e)
		case plain.Contains(e.Key):
			others = append(others, e)
		}
	}
	records, err = commit.Effective(tree, records)
	return records, others, err
}

// IsRecord reports whether a key is that of an RRset.
func IsRecord(key []byte) bool {
	var name [rrset.MaxName]byte
	_, _, valid := rrset.SplitKey(&name, key)
	return valid
}
