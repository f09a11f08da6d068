// Package merge is the way in for files that share their zone with other writers, and for plans.
//
// A merge compares a file with its base, and takes what differs into the zone record by record.
// It comes to a [patch.Patch], as a plan file does. That is made as one edit with a condition on each
// RRset, or else, where only a key holder will do, by package apply.
package merge

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/alias"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/edit/base"
	"github.com/loko-dns/loko/internal/edit/grant"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/apply"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/patch"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// maxReads bounds how often one merge reads. Three times is enough, unless its source changes meanwhile.
const maxReads = 16

// A merger merges one file.
type merger struct {
	client *client.Client
	file   *apply.File
	by     author.Author

	exported []patch.Difference // from the export's version; nil until that has been read
}

// A merged is a file's merge into one state.
type merged struct {
	*patch.Patch
	state    *keyspace.State
	warnings []string
}

// read merges the file into the zone as it is now, of which it reads no more than it needs.
func (m *merger) read(ctx context.Context, id keyspace.ID) (*merged, error) {
	always := slices.Concat(patch.Spans(m.file.Origin(), nil), m.file.Source().Spans(), grantSpans(m.by))
	always = append(always, serial.Followed.Span())
	spans := always
	for reads := 1; ; reads++ {
		state, err := m.client.Read(ctx, id, commit.Linearizable, spans...)
		if err != nil {
			return nil, err
		}
		result, err := m.into(ctx, state)
		more, ok := errors.AsType[*commit.ReadMoreError](err)
		if !ok || reads == maxReads {
			return result, err
		}
		spans = slices.Concat(always, more.Spans)
	}
}

// into merges the file into a state. If that holds too little, the error is a [commit.ReadMoreError].
func (m *merger) into(ctx context.Context, state *keyspace.State) (_ *merged, err error) {
	var needed []keyspace.Span
	defer func() {
		if errors.Is(err, keyspace.ErrPruned) {
			err = &commit.ReadMoreError{Cause: err, Spans: needed}
		}
	}()
	tree, source := state.Tree(), m.file.Source()
	zone, err := m.inspect(tree)
	if err != nil {
		return nil, err
	}
	head, hasBase, err := source.Head(tree)
	if err != nil {
		return nil, err
	}
	shards := m.file.Candidate().Differing(&head)
	needed = source.Spans(shards...)
	changed, err := m.file.Candidate().CompareStored(tree, source, shards)
	if err != nil {
		return nil, err
	}
	r := &merged{state: state, Patch: &patch.Patch{
		Origin: m.file.Origin(), Keyspace: state.ID(), Start: m.file.Start(), Source: source,
	}}
	changed = slices.DeleteFunc(changed, zone.leavesOut)
	r.Remember(changed)
	fromExport, err := m.useExport(ctx, r, &head, zone.exists)
	if err != nil {
		return nil, err
	}
	if !zone.exists {
		r.create(m.file.Candidate())
		return r, nil
	}
	if fromExport {
		changed = slices.DeleteFunc(slices.Clone(m.exported), zone.leavesOut)
	}
	// With no base, a file that stands for the whole zone is told of all that it lacks.
	lookAround := !hasBase && !fromExport && !slices.Contains(m.file.Zone().Supplied, dns.TypeSOA)
	needed = append(needed, spansOf(r.Origin, changed, lookAround)...)
	var others []dns.RR
	var moreOthers int
	if lookAround {
		if others, moreOthers, err = m.unlisted(tree, zone); err != nil {
			return nil, err
		}
	}
	o, err := mergeInto(r.Origin, tree, changed, m.file.Prefer())
	if err != nil {
		return nil, err
	}
	r.Sets = o.sets
	if o.removes && !fromExport && !m.file.SourceIsNamed() {
		r.OnlyBy = &head.Author
	}
	r.warnKept(append(o.kept, others...), moreOthers)
	settled, err := m.settle(ctx, state, o.conflicts)
	r.warnings = append(r.warnings, settled...)
	return r, err
}

func spansOf(origin string, changed []patch.Difference, whole bool) []keyspace.Span {
	if whole {
		return []keyspace.Span{patch.DataSpan()}
	}
	keys := make([][]byte, len(changed))
	for i, d := range changed {
		keys[i] = d.Key
	}
	return patch.Spans(origin, keys)
}

// create makes the patch add all of a file.
func (r *merged) create(file *patch.Candidate) {
	r.Sets = make([]patch.Set, len(file.Entries()))
	for i, e := range file.Entries() {
		r.Sets[i] = patch.Set{Key: e.Key, After: e.Value}
	}
}

// A zoneFacts is what decides which of a file's RRsets merge.
type zoneFacts struct {
	exists  bool
	omitted [][]byte // keys that are neither merged nor remembered
}

func (z zoneFacts) omits(key []byte) bool {
	return slices.ContainsFunc(z.omitted, func(k []byte) bool { return bytes.Equal(k, key) })
}

func (z zoneFacts) leavesOut(d patch.Difference) bool { return z.omits(d.Key) }

// inspect fails if the file cannot be merged into a zone at all.
func (m *merger) inspect(tree keyspace.Tree) (z zoneFacts, _ error) {
	origin := m.file.Origin()
	value, exists, soaErr := tree.Get(zoneedit.SOASpan(origin).From)
	note, noteErr := dnssec.Note(tree)
	followed, followedErr := serial.Followed.Read(tree)
	soa, _ := zoneedit.ParseSOA(value)
	signedHere := note != nil || m.file.Start() != nil
	switch err := errors.Join(soaErr, noteErr, followedErr, m.file.CheckSource()); {
	case err != nil:
		return z, err
	case !signedHere && (soa.Signed || m.file.Presigned()):
		return z, fmt.Errorf("%w: a merge would break the signatures of %s: apply its signed file without --merge",
			zoneedit.ErrPresigned, origin)
	case exists && followed.Tag == serial.SignedHere:
		return z, fmt.Errorf("zone %s follows a primary, which would undo a merge: make the change there; "+
			"if it follows no longer, first export it and apply that without --merge", origin)
	case note == nil && exists && followed.Is(soa.Serial):
		return z, fmt.Errorf("zone %s follows a primary, which would undo a merge: make the change there; "+
			"if it follows no longer, first make any change with `loko set`", origin)
	}
	z.exists = exists
	if exists {
		for _, rrtype := range m.file.Zone().Supplied {
			key, _ := rrset.Key(origin, rrtype) // valid, as the file is
			z.omitted = append(z.omitted, key)
		}
	}
	if signedHere {
		z.omitted = append(z.omitted, dnssec.OwnedAtApex(origin)...)
	}
	return z, nil
}

// useExport notes the file's export comment, and reports whether that names its base.
func (m *merger) useExport(ctx context.Context, r *merged, head *base.Head, zoneExists bool) (bool, error) {
	stamp, err := m.file.Zone().Stamp()
	if err != nil || stamp == (zonefile.Stamp{}) || slices.Contains(head.Exports, patch.ExportOf(stamp)) {
		return false, err
	}
	r.Export = patch.ExportOf(stamp)
	switch {
	case !zoneExists:
		return false, nil
	case stamp.Keyspace != r.state.ID():
		r.warnings = append(r.warnings, fmt.Sprintf(
			"%s was exported from another zone or tree, so that version is not its base", m.file.Path()))
		return false, nil
	case m.exported != nil:
		return true, nil
	}
	then, err := m.readExport(ctx, stamp, r.state.Version())
	if errors.Is(err, client.ErrVersionGone) {
		err = fmt.Errorf("it was exported from version %d of %s: %w\nnothing was changed: export the zone again and "+
			"repeat your edits, or delete the export's comment to merge without that version",
			stamp.Version, r.Origin, err)
	}
	if err != nil {
		return false, err
	}
	found, err := m.file.Candidate().CompareZone(then.Tree())
	m.exported = append([]patch.Difference{}, found...)
	return true, err
}

func (m *merger) readExport(ctx context.Context, stamp zonefile.Stamp, latest uint64) (*keyspace.State, error) {
	lost := fmt.Errorf("%w: the zone's history is another, as after a restore", client.ErrVersionGone)
	if stamp.Version > latest {
		return nil, lost
	}
	then, err := m.client.ReadAt(ctx, stamp.Keyspace, stamp.Version, patch.DataSpan(), alias.IndexSpan())
	if err == nil && then.History() != stamp.History {
		return nil, lost
	}
	return then, err
}

// unlisted returns the first records of the zone's RRsets that the file lacks, and counts the rest.
func (m *merger) unlisted(tree keyspace.Tree, z zoneFacts) (first []dns.RR, more int, _ error) {
	stored, err := tree.Scan(patch.DataSpan())
	if err != nil {
		return nil, 0, err
	}
	file := m.file.Candidate().Entries()
	for key, value := range stored {
		for len(file) > 0 && bytes.Compare(file[0].Key, key) < 0 {
			file = file[1:]
		}
		switch {
		case len(file) > 0 && bytes.Equal(file[0].Key, key), z.omits(key), alias.IsDerived(tree, key):
		case len(first) < maxRecords:
			first = append(first, missingFrom(base.Set{Key: key}, dnssec.Unsigned(key, value))...)
		default:
			more += len(base.SetOf(key, value).Records)
		}
	}
	return first, more, nil
}

func (r *merged) warnKept(first []dns.RR, more int) {
	first = slices.DeleteFunc(first, r.removes)
	if len(first) > 0 {
		r.warnings = append(r.warnings, fmt.Sprintf("zone %s keeps records that the file lacks, "+
			"since source %s is not known to have written them: %s",
			r.Origin, r.Source, apply.List(first, len(first)+more, maxRecords)))
	}
}

// removes reports whether the patch deletes a record's RRset, as a conflict that the file wins can.
func (r *merged) removes(rr dns.RR) bool {
	key, _ := rrset.Key(rr.Header().Name, rr.Header().Rrtype) // it was stored
	i, found := slices.BinarySearchFunc(r.Sets, key, func(s patch.Set, key []byte) int {
		return bytes.Compare(s.Key, key)
	})
	return found && len(r.Sets[i].After) == 0
}

// permit says why the author may not change an RRset. The state must hold [grantSpans].
func (m *merger) permit(state *keyspace.State, key []byte) error {
	permit, err := permitOf(m.by, state.Tree())
	if err != nil || permit == nil {
		return err
	}
	return permit(key)
}

func grantSpans(by author.Author) []keyspace.Span {
	if by.Kind != author.Editor {
		return nil
	}
	return []keyspace.Span{grant.Span(by.Name)}
}

// permitOf returns the check of an editor's grant, or nil for a key holder.
func permitOf(by author.Author, tree keyspace.Tree) (func(key []byte) error, error) {
	if by.Kind != author.Editor {
		return nil, nil
	}
	e, ok, err := grant.Find(tree, by.Name)
	if err == nil && !ok {
		err = fmt.Errorf("%w: %s is not an editor here, or has been removed: ask the owner for a grant",
			edit.ErrNotGranted, by.Name)
	}
	return e.Permit, err
}
