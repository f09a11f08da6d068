package signer

import (
	"context"
	"errors"
	"fmt"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/edit/grant"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/keyring"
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
	// Editors' grants are among them.
	Others []EntryChange
	// Authors asked for the change. A signer that keeps running may put the updates of several
	// in one version. It is empty for a change that an earlier release signed.
	Authors []Author
	// TooLarge says that the change is too large to list. The history of one name shows its part.
	TooLarge bool
	// Stopped, where Kept is false, says why if the reason is not that nothing older is kept.
	Stopped string
}

// An Author is whoever asked for a change, or for a part of one. Its texts are safe to print.
type Author struct {
	// Kind is "editor" or "TSIG key", whose Name the signer checked, or "key holder", who chose it.
	Kind, Name string
	Message    string
	// Source names the file that was applied or merged, if one was.
	Source string
}

// An EntryChange is one entry's value before and after. A nil value is absent.
type EntryChange struct{ Key, Old, New []byte }

// Log returns the last versions of a keyspace, newest first, or with a limit of zero all
// that are kept. The ref may be [DirectoryName]. If it is a name within a zone, and not
// its apex, this is [Signer.LogName]. It needs no key.
func (s *Signer) Log(ctx context.Context, ref string, limit uint64, level keyspace.Level) ([]LogEntry, error) {
	id, err := s.finder.Resolve(ctx, ref, level)
	if errors.Is(err, client.ErrNoZone) {
		zone, err := s.client.FindZone(ctx, ref, dns.TypeANY, level)
		if err != nil {
			return nil, err
		}
		return s.LogName(ctx, zone.Origin, ref, limit, level)
	}
	if err != nil {
		return nil, err
	}
	return s.log(ctx, id, client.WalkOptions{Level: level, Limit: limit})
}

// LogName is [Signer.Log] for the versions that changed one name, with only their part in it.
// The name is a plain entry's or, in a zone, a domain name, which may be relative or "@".
// Each version is verified, but the proxy chooses them and so could leave one out.
func (s *Signer) LogName(
	ctx context.Context, ref, name string, limit uint64, level keyspace.Level,
) ([]LogEntry, error) {
	id, err := s.finder.Resolve(ctx, ref, level)
	if err != nil {
		return nil, err
	}
	spans := []keyspace.Span{keyspace.Key(keyspace.PlainKey(name))}
	origin, err := s.originOf(ctx, id, level)
	if err != nil {
		return nil, err
	}
	// What is no domain name may still be that of an entry.
	if owner, err := zonefile.Name(history.Absolute(name, origin)); err == nil && origin != "" {
		if !dns.IsSubDomain(origin, owner) {
			return nil, fmt.Errorf("%s is not in zone %s: leave out the last dot of a relative name", owner, origin)
		}
		records, _ := history.NameSpans(owner) // it is valid
		spans = append(spans, records...)
	}
	return s.log(ctx, id, client.WalkOptions{Level: level, Limit: limit, Spans: spans})
}

// originOf returns the zone that a keyspace holds, or "".
func (s *Signer) originOf(ctx context.Context, id keyspace.ID, level keyspace.Level) (string, error) {
	directory, err := s.client.Directory(ctx, level, keyspace.AdmissionSpan(id))
	if err != nil {
		return "", err
	}
	admission, _, err := directory.Admission(id)
	if !keyring.IsZone(admission.Name) {
		return "", err
	}
	origin, _ := view.Split(admission.Name)
	return origin, err
}

func (s *Signer) log(ctx context.Context, id keyspace.ID, o client.WalkOptions) (log []LogEntry, _ error) {
	err := s.client.Walk(ctx, id, o, func(step client.Step) {
		log = append(log, describeStep(history.Step(step), o.Spans))
	})
	if gone, ok := errors.AsType[*client.GoneError](err); ok {
		return append(log, LogEntry{Head: gone.Oldest, Stopped: gone.Reason}), nil
	}
	if err != nil {
		return nil, err
	}
	return log, nil
}

// describeStep describes a version's part in spans, or all of it if there are none.
func describeStep(step history.Step, spans []keyspace.Span) LogEntry {
	entry := LogEntry{
		Head: step.Head, Kept: true, TooLarge: step.Change == nil && len(spans) == 0,
		Rotated: step.Parent.Version > 0 && step.Parent.Signer.Number != step.Head.Signer.Number,
		Diff:    Diff{report.Diff{Before: step.Before, Unsigned: true}},
	}
	for _, c := range step.CreditsIn(spans) {
		entry.Authors = append(entry.Authors, Author{c.Kind.String(), c.Name, c.Message, c.Source})
	}
	for _, e := range step.Edits(nil) {
		entry.noteSerial(e)
	}
	for before, e := range step.Edits(spans) {
		old := dnssec.Unsigned(e.Key, before.Value)
		e.Value = dnssec.Unsigned(e.Key, e.Value)
		wasSigned := len(old) < len(before.Value)
		switch {
		case isHidden(e.Key), history.Same(before, e):
		case wasSigned && !e.Delete && dnssec.TypeOf(e.Key) == dns.TypeZONEMD: // it changes with every version
		case rollback.IsRecord(e.Key):
			entry.Diff.diff.Edits = append(entry.Diff.diff.Edits, e)
		default:
			entry.Others = append(entry.Others, EntryChange{e.Key, old, e.Value})
		}
	}
	return entry
}

func (l *LogEntry) noteSerial(e keyspace.Edit) {
	if !rollback.IsRecord(e.Key) || dnssec.TypeOf(e.Key) != dns.TypeSOA {
		return
	}
	if soa, ok := zoneedit.ParseSOA(e.Value); ok {
		l.Serial = &soa.Serial
	}
}

var notesSpan = keyspace.Prefix([]byte("s"))

// isHidden reports whether a key is that of a denial record or of one of the signer's notes.
func isHidden(key []byte) bool {
	isNote := notesSpan.Contains(key) && !grant.AllSpan().Contains(key)
	return isNote || key[0] == rrset.ClassNSEC || key[0] == rrset.ClassNSEC3
}

// Rollback makes a new change that gives a keyspace the records, steering, plain
// entries and links of an earlier version. Policy and keys stay as they are, and
// a zone's serial advances. If history does not reach back that far, the
// error wraps [ErrVersionGone]. A public keyspace cannot go back to a private version.
func (s *Signer) Rollback(ctx context.Context, ref string, version uint64) (Result, error) {
	return public(s.rollback.Rollback(ctx, ref, version))
}
