package signer

import (
	"bytes"
	"context"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/rollback"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// A LogEntry says what one version of a keyspace changed.
type LogEntry struct {
	Head keyspace.Head
	// Kept is false for the oldest version that the proxy knows of, if it has only
	// the head. The fields below are then empty.
	Kept bool
	// Rotated is set if a new working key took over.
	Rotated bool
	// Serial is the zone's new serial, if the change gave it one.
	Serial *uint32
	Diff   Diff
	// Others are the changed entries that are neither records nor the signer's notes.
	Others []EntryChange
}

// An EntryChange is one entry's value before and after. A nil value is absent.
type EntryChange struct{ Key, Old, New []byte }

// Log returns the last versions of a keyspace, newest first, or with a limit of
// zero all that the proxy keeps. The ref may be [DirectoryName]. It needs no key.
func (s *Signer) Log(ctx context.Context, ref string, limit uint64, level keyspace.Level) ([]LogEntry, error) {
	id, err := s.finder.Resolve(ctx, ref, level)
	if err != nil {
		return nil, err
	}
	history, err := s.client.History(ctx, id, client.HistoryOptions{Level: level, Last: limit})
	if err != nil {
		return nil, err
	}
	var log []LogEntry
	for i, r := range history.Revisions {
		entry, parent := describeRevision(r), history.Base
		if i+1 < len(history.Revisions) {
			parent = history.Revisions[i+1].Change.Head()
		}
		entry.Rotated = parent.Version > 0 && parent.Signer.Number != entry.Head.Signer.Number
		log = append(log, entry)
	}
	if history.Base.Version > 0 && (limit == 0 || uint64(len(log)) < limit) {
		log = append(log, LogEntry{Head: history.Base})
	}
	return log, nil
}

func describeRevision(r client.Revision) LogEntry {
	entry := LogEntry{Head: r.Change.Head(), Kept: true, Diff: Diff{report.Diff{Before: r.Before, Unsigned: true}}}
	for e := range r.Change.Edits() {
		old, _, _ := r.Before.Get(e.Key) // the client has put it there
		old, e.Value = dnssec.Unsigned(e.Key, old), dnssec.Unsigned(e.Key, e.Value)
		switch {
		case notesSpan.Contains(e.Key), e.Key[0] == rrset.ClassNSEC, e.Key[0] == rrset.ClassNSEC3:
		case (old == nil) == e.Delete && bytes.Equal(old, e.Value): // it was only signed again
		case !rollback.IsRecord(e.Key):
			entry.Others = append(entry.Others, EntryChange{e.Key, old, e.Value})
		case !entry.noteSerial(e, old):
			entry.Diff.diff.Edits = append(entry.Diff.diff.Edits, e)
		}
	}
	return entry
}

// noteSerial reports whether an edit does nothing but set the serial.
func (l *LogEntry) noteSerial(e keyspace.Edit, old []byte) bool {
	if dnssec.TypeOf(e.Key) != dns.TypeSOA {
		return false
	}
	soa, ok := zoneedit.ParseSOA(e.Value)
	if ok {
		l.Serial = &soa.Serial
	}
	before, existed := zoneedit.ParseSOA(old)
	return ok && existed && bytes.Equal(zoneedit.WithSerial(e.Value, before.Serial), old)
}

var notesSpan = keyspace.Prefix([]byte("s"))

// Rollback makes a new change that gives a keyspace the records, steering, plain
// entries and links of an earlier version. Policy and keys stay as they are, and
// a zone's serial advances. If the proxy's log does not reach back that far, the
// error wraps [ErrVersionGone]. A public keyspace cannot go back to a private version.
func (s *Signer) Rollback(ctx context.Context, ref string, version uint64) (Result, error) {
	return public(s.rollback.Rollback(ctx, ref, version))
}
