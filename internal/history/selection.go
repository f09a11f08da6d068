package history

import (
	"bytes"
	"iter"
	"slices"
	"sort"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

// A Selection decides which versions a query lists. The proxy and the client each keep one in step.
type Selection struct {
	query  Query
	spans  []keyspace.Span // in order, and apart
	listed uint64
}

// Select returns the selection at the start of a query.
func Select(q Query) *Selection {
	s := &Selection{query: q}
	if q.Mode != Contents {
		s.spans = disjoint(q.Spans)
	}
	return s
}

func disjoint(spans []keyspace.Span) (apart []keyspace.Span) {
	byStart := func(a, b keyspace.Span) int { return bytes.Compare(a.From, b.From) }
	for _, span := range slices.SortedFunc(slices.Values(spans), byStart) {
		if len(apart) == 0 || !apart[len(apart)-1].Contains(span.From) {
			apart = append(apart, span)
			continue
		}
		last := &apart[len(apart)-1]
		if span.To == nil || last.To != nil && bytes.Compare(span.To, last.To) > 0 {
			last.To = span.To
		}
	}
	return apart
}

// Spans returns those that are still sought. They are not to be changed.
func (s *Selection) Spans() []keyspace.Span { return slices.Clip(s.spans) }

// Done reports whether all that was asked for has been listed.
func (s *Selection) Done() bool {
	full := s.query.Limit > 0 && s.listed >= s.query.Limit
	return full || s.query.Mode == LastChanges && len(s.spans) == 0
}

// Take reports whether a version is to be listed, and counts it if so. Each edit comes after its inverse.
func (s *Selection) Take(version uint64, edits iter.Seq2[keyspace.Edit, keyspace.Edit]) bool {
	if s.query.Mode == Contents || s.query.Newest > 0 && version > s.query.Newest {
		return false
	}
	if len(s.query.Spans) > 0 && !s.match(edits) {
		return false
	}
	s.listed++
	return true
}

func (s *Selection) match(edits iter.Seq2[keyspace.Edit, keyspace.Edit]) bool {
	var found []int
	for old, next := range edits {
		i := s.find(next.Key)
		if i < 0 || Same(old, next) {
			continue
		}
		if s.query.Mode != LastChanges {
			return true
		}
		found = append(found, i)
	}
	if len(found) == 0 {
		return false
	}
	s.spans = slices.Clone(s.spans)
	for _, i := range slices.Backward(slices.Compact(found)) { // edits come in key order
		s.spans = slices.Delete(s.spans, i, i+1)
	}
	return true
}

// find returns the index of the span that holds a key, or -1.
func (s *Selection) find(key []byte) int {
	i := sort.Search(len(s.spans), func(i int) bool { return bytes.Compare(s.spans[i].From, key) > 0 }) - 1
	if i < 0 || !s.spans[i].Contains(key) {
		return -1
	}
	return i
}

// Rest returns the query that goes on from a position.
func (s *Selection) Rest(from Position) Query {
	q := s.query
	q.From = from
	if q.Limit > 0 {
		q.Limit -= s.listed
	}
	if q.Mode == LastChanges {
		q.Spans = s.Spans()
	}
	return q
}

// Same reports whether two edits of one key leave the same there, but for signatures and the serial.
func Same(a, b keyspace.Edit) bool {
	if a.Delete || b.Delete {
		return a.Delete == b.Delete
	}
	if bytes.Equal(a.Value, b.Value) {
		return true
	}
	key, steering := a.Key, rrset.SteeringSpan().Contains(a.Key)
	if steering {
		key = rrset.SteeredKey(key)
	}
	var name [rrset.MaxName]byte
	_, rrtype, isRRset := rrset.SplitKey(&name, key)
	if !isRRset {
		return false
	}
	if !steering {
		return sameRRset(rrtype, a.Value, b.Value)
	}
	first, okA := rrset.ParseSteering(rrtype, a.Value)
	second, okB := rrset.ParseSteering(rrtype, b.Value)
	return okA && okB && slices.EqualFunc(first, second, func(a, b rrset.Candidate) bool {
		sameRule := a.Region == b.Region && a.Weight == b.Weight && slices.Equal(a.Subnet, b.Subnet)
		return sameRule && sameRRset(rrtype, a.Value, b.Value)
	})
}

func sameRRset(rrtype uint16, a, b []byte) bool {
	first, okA := rrset.Parse(rrtype, a)
	second, okB := rrset.Parse(rrtype, b)
	if !okA || !okB || first.TTL != second.TTL || !bytes.Equal(first.Spelling, second.Spelling) {
		return false
	}
	if rrtype == dns.TypeSOA {
		return bytes.Equal(withoutSerial(first.Records), withoutSerial(second.Records))
	}
	return bytes.Equal(first.Records, second.Records)
}

func withoutSerial(soa rrset.List) []byte {
	const serial, timers = 4, 4 * 4 // which end the RDATA
	rdata, _ := soa.Next()
	return slices.Concat(rdata[:len(rdata)-timers-serial], rdata[len(rdata)-timers:])
}
