package authority

import (
	"bytes"
	"encoding/binary"
	"errors"
	"iter"
	"math"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

// An excerpt reads entries of up to excerptBudget bytes, and is charged entryOverhead for each.
const (
	excerptBudget = 32 << 10
	entryOverhead = 32
)

var errExcerptSize = errors.New("the answer rests on too many entries")

// A Question is all of a query that decides which entries its answer needs.
// Both names are in wire format and lower case.
type Question struct {
	Origin, Name []byte
	Type         uint16
	DNSSEC       bool
}

// Valid reports whether both names are well formed, and Name is within Origin.
func (q Question) Valid() bool {
	wellFormed := len(q.Name) > 0 && rrset.NameLen(q.Name) == len(q.Name)
	lower := bytes.Equal(q.Name, rrset.AppendLower(nil, q.Name))
	return wellFormed && lower && len(q.Origin) > 0 && within(q.Name, q.Origin)
}

// Excerpt indexes as much of a zone as a valid question needs, for any client and transport,
// and returns the spans that it has read. The index answers no other question.
//
// It finds them by running the lookup, so the tree may be a proof of those very spans.
// One that lacks any gives [keyspace.ErrPruned].
func Excerpt(t keyspace.Tree, q Question) (*Zone, []keyspace.Span, error) {
	every := lengthSet{math.MaxUint64, math.MaxUint64, math.MaxUint64, math.MaxUint64}
	z := &Zone{origin: q.Origin, tree: t, names: newTable(nil), redirects: every, wildcards: every}
	l := &loader{builder: builder{zone: z}, question: q, loaded: map[string]bool{}, budget: excerptBudget}
	z.loader, z.denial.loader = l, l
	l.loadName(q.Origin)
	z.denial.hashing = parseHashing(z.names.get(nil))
	z.summarize()
	l.rehearse()
	z.loader, z.denial.loader = nil, nil
	z.summarize()
	if l.err != nil {
		return nil, nil, l.err
	}
	return z, l.spans, nil
}

// A loader fills an excerpt's index with whatever a lookup is about to search for.
type loader struct {
	builder
	question Question
	loaded   map[string]bool // names
	// candidates may stand in for a set that was loaded, and lead elsewhere.
	candidates []candidate
	spans      []keyspace.Span
	budget     int
}

// rehearse answers the question with no limit on size, and then once more for each way of steering it.
func (l *loader) rehearse() {
	lookup := Lookup{Unsteered: true}
	var query wire.Query
	var response wire.Response
	answer := func(name []byte) {
		header := []byte{5: 1, 11: 0} // one question
		packet := binary.BigEndian.AppendUint16(append(header, name...), l.question.Type)
		query.Parse(binary.BigEndian.AppendUint16(packet, dns.ClassINET))
		query.DNSSEC = l.question.DNSSEC
		response.Start(&query, nil, true)
		lookup.Answer(l.zone, &query, &response)
	}
	answer(l.question.Name)
	for i := 0; i < len(l.candidates) && response.Rcode != dns.RcodeServerFailure; i++ { // the loop may append
		switch set := l.candidates[i].set; {
		case set.Type == dns.TypeCNAME:
			target, _ := set.Records.Next()
			if target = rrset.AppendLower(nil, target); within(target, l.zone.origin) {
				answer(target)
			}
		case set.Type == l.question.Type || l.question.Type == dns.TypeANY:
			response.Clear()
			lookup.addAddresses(set, nil)
		}
	}
}

func (l *loader) loadName(name []byte) {
	if l.loaded[string(name)] {
		return
	}
	l.loaded[string(name)] = true
	z := l.zone
	// One span shows that nothing is below a name, however many labels a stranger puts there.
	if len(name) > len(z.origin) && len(parent(name)) > len(z.origin) && z.node(parent(name)) == nil {
		return
	}
	n := l.readNode(name)
	if n == nil {
		return
	}
	z.names = z.names.with([]tableEdit{newTableEdit(&l.arena, z.relative(name), n)})
	for key, value := range l.scan(append(subtreePrefix(rrset.ClassSteering, name), 0)) {
		l.steer(key, value)
	}
	l.candidates = append(l.candidates, z.steering[string(name)]...)
}

// loadLink loads the NSEC that matches or covers a name, or the NSEC3 for a hashed label.
func (l *loader) loadLink(class byte, key []byte) {
	if !l.question.DNSSEC && l.question.Type != dns.TypeNSEC {
		return
	}
	ring := keyspace.Prefix(subtreePrefix(class, l.zone.origin))
	past := slices.Concat([]byte{class}, key, []byte{1})
	if class == rrset.ClassNSEC3 {
		past = slices.Concat(ring.From, key, []byte{0, 1})
	}
	if !l.loadLastLink(keyspace.Span{From: ring.From, To: past}) {
		l.loadLastLink(ring)
	}
}

// loadLastLink loads the last link of a span that can be served, if there is one.
func (l *loader) loadLastLink(span keyspace.Span) (found bool) {
	d := &l.zone.denial
	for end := span.To; !found; {
		e, ok, err := l.zone.tree.Before(end)
		if !l.charge(e, err) {
			break
		}
		l.spans = append(l.spans, keyspace.Span{From: e.Key, To: end})
		if !ok || !span.Contains(e.Key) {
			break
		}
		l.addLink(e.Key, e.Value)
		found = slices.ContainsFunc(slices.Concat(l.nsec, l.nsec3), func(e chainEdit) bool { return e.value != nil })
		d.nsec, d.nsec3 = d.nsec.with(l.nsec), d.nsec3.with(l.nsec3)
		l.nsec, l.nsec3 = nil, nil
		end = e.Key
	}
	return found
}

// entries yields those with a prefix, and counts as read only as many as are taken.
func (l *loader) entries(prefix []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		read := keyspace.Prefix(prefix)
		for rest := read; ; {
			e, ok, err := firstIn(l.zone.tree, rest)
			if !l.charge(e, err) || !ok {
				break
			}
			rest.From = keyspace.Key(e.Key).To
			if !yield(e.Key, e.Value) {
				read.To = rest.From
				break
			}
		}
		l.spans = append(l.spans, read)
	}
}

// firstIn needs a proof only of the span, or of its start up to the entry.
func firstIn(t keyspace.Tree, span keyspace.Span) (keyspace.Entry, bool, error) {
	entries, err := t.Scan(span)
	if err != nil {
		e, ok, err := t.From(span.From)
		return e, ok && span.Contains(e.Key), err
	}
	for key, value := range entries {
		return keyspace.Entry{Key: key, Value: value}, true, nil
	}
	return keyspace.Entry{}, false, nil
}

// charge accounts for the outcome of one read, and reports whether to go on.
func (l *loader) charge(e keyspace.Entry, err error) bool {
	l.budget -= len(e.Key) + len(e.Value) + entryOverhead
	switch {
	case l.err != nil:
	case err != nil:
		l.err = err
	case l.budget < 0:
		l.err = errExcerptSize
	}
	return l.err == nil
}
