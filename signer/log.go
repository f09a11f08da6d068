package signer

import (
	"bytes"
	"context"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/dnssec"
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
	id, err := s.resolve(ctx, ref, level)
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

// resolve finds anybody's keyspace, or the directory.
func (s *Signer) resolve(ctx context.Context, ref string, level keyspace.Level) (keyspace.ID, error) {
	if ref == DirectoryName {
		return s.client.Tree(ctx)
	}
	return s.client.FindKeyspace(ctx, ref, level)
}

func describeRevision(r client.Revision) LogEntry {
	entry := LogEntry{Head: r.Change.Head(), Kept: true, Diff: Diff{before: r.Before, unsigned: true}}
	for e := range r.Change.Edits() {
		old, _, _ := r.Before.Get(e.Key) // the client has put it there
		old, e.Value = dnssec.Unsigned(e.Key, old), dnssec.Unsigned(e.Key, e.Value)
		switch {
		case notesSpan.Contains(e.Key), e.Key[0] == rrset.ClassNSEC, e.Key[0] == rrset.ClassNSEC3:
		case (old == nil) == e.Delete && bytes.Equal(old, e.Value): // it was only signed again
		case !isRecord(e.Key):
			entry.Others = append(entry.Others, EntryChange{e.Key, old, e.Value})
		case !entry.noteSerial(e, old):
			entry.Diff.edits = append(entry.Diff.edits, e)
		}
	}
	return entry
}

// noteSerial reports whether an edit does nothing but set the serial.
func (l *LogEntry) noteSerial(e keyspace.Edit, old []byte) bool {
	if typeOf(e.Key) != dns.TypeSOA {
		return false
	}
	soa, ok := parseSOA(e.Value)
	if ok {
		l.Serial = &soa.serial
	}
	before, existed := parseSOA(old)
	return ok && existed && bytes.Equal(withSerial(e.Value, before.serial), old)
}

var notesSpan = keyspace.Prefix([]byte("s"))

// isRecord reports whether a key is that of an RRset.
func isRecord(key []byte) bool {
	var name [rrset.MaxName]byte
	_, _, valid := rrset.SplitKey(&name, key)
	return valid
}
