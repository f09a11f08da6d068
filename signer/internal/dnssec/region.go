package dnssec

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

// maxSpans is well within what a proxy proves at once. Beyond it, a whole zone is read.
const maxSpans = 1024

// A region is a part of a zone whose signing an edit can affect: a name, and if
// it is deep all below it too.
type region struct {
	top  name
	deep bool
}

func (r region) span(class byte) keyspace.Span {
	prefix := append([]byte{class}, r.top...)
	if !r.deep {
		prefix = append(prefix, 0)
	}
	return keyspace.Prefix(prefix)
}

func (r region) contains(n name) bool {
	return bytes.HasPrefix(n, r.top) && (r.deep || len(n) == len(r.top))
}

// cutsAbove returns the keys of the NS and DNAME RRsets that would hide the region.
func (r region) cutsAbove(apex name) (keys [][]byte) {
	for end := len(apex); end < len(r.top); end += 1 + bytes.IndexByte(r.top[end:], 0) {
		keys = append(keys, r.top[:end].key(rrset.ClassData, dns.TypeDNAME))
		if end > len(apex) {
			keys = append(keys, r.top[:end].key(rrset.ClassData, dns.TypeNS))
		}
	}
	return keys
}

// storedNames returns the region's top, and the names below that exist before the edits, empty ones too.
func (r region) storedNames(tree keyspace.Tree) ([]name, error) {
	names := []name{r.top}
	if !r.deep {
		return names, nil
	}
	last := r.top
	err := scan(tree, []keyspace.Span{r.span(rrset.ClassData)}, func(key, _ []byte) {
		n := nameOf(key)
		if bytes.Equal(n, last) {
			return
		}
		names = append(names, n)
		for above := range n.ancestors(r.top) {
			if !bytes.HasPrefix(last, above) {
				names = append(names, above)
			}
		}
		last = n
	})
	return names, err
}

// regions returns what edits affect, in order and without overlap. With NSEC3 that
// includes the names above them, which have links even while they are empty.
func (d Denial) regions(apex name, tree keyspace.Tree, edits []keyspace.Edit) []region {
	var all []region
	for _, e := range edits {
		if !isRecords(e.Key) {
			continue
		}
		all = append(all, region{nameOf(e.Key), reachesBelow(tree, e)})
		if d.NSEC3 {
			for above := range nameOf(e.Key).ancestors(apex) {
				all = append(all, region{top: above})
			}
		}
	}
	all = append(all, region{top: apex})
	slices.SortFunc(all, func(a, b region) int { return bytes.Compare(a.top, b.top) })
	merged := all[:1]
	for _, r := range all[1:] {
		if last := &merged[len(merged)-1]; last.contains(r.top) {
			last.deep = last.deep || r.deep
		} else {
			merged = append(merged, r)
		}
	}
	return merged
}

// reachesBelow reports whether an edit makes or removes a cut, or changes the
// TTL of every NSEC.
func reachesBelow(tree keyspace.Tree, e keyspace.Edit) bool {
	rrtype := TypeOf(e.Key)
	if rrtype != dns.TypeNS && rrtype != dns.TypeDNAME && rrtype != dns.TypeSOA {
		return false
	}
	stored, exists, err := tree.Get(e.Key)
	newTTL := rrtype == dns.TypeSOA && denialTTL(stored) != denialTTL(e.Value)
	return err != nil || !exists || e.Delete || newTTL
}

// denialTTL returns the TTL of NSECs under an SOA (RFC 9077 §3.1).
func denialTTL(soa []byte) uint32 {
	set, ok := rrset.Parse(dns.TypeSOA, soa)
	if !ok {
		return 0
	}
	rdata, _ := set.Records.Next()
	return min(set.TTL, binary.BigEndian.Uint32(rdata[len(rdata)-4:]))
}

// Spans returns what a proof must cover for [Zone.Sign] to sign edits. The links
// next to those that change need no span, as a proof holds the nearest entry on each side.
// What a tree lacks can hide what else is needed, so it may take three reads to have all.
func Spans(origin string, tree keyspace.Tree, edits []keyspace.Edit) []keyspace.Span {
	var settings Settings
	if state, _ := ReadState(tree); state != nil { // if it is not in the tree, the next attempt has it
		settings = state.Settings
	}
	apex := apexOf(origin)
	affected := settings.Denial.regions(apex, tree, edits)
	if settings.ZONEMD || affected[0].deep || len(affected) > maxSpans {
		return WholeSpans()
	}
	spans := NoteSpans()
	for _, r := range affected {
		spans = append(spans, r.span(rrset.ClassData), r.span(rrset.ClassNSEC), r.span(rrset.ClassSteering))
		for _, key := range r.cutsAbove(apex) {
			spans = append(spans, keyspace.Key(key))
		}
	}
	if settings.Denial.NSEC3 {
		spans = append(spans, settings.Denial.hashSpans(apex, tree, edits, affected)...)
	}
	if len(spans) > maxSpans {
		return WholeSpans()
	}
	return spans
}

// RevisionSpans is [Spans] for storing the state in place of the one that a tree holds.
func (s *State) RevisionSpans(origin string, tree keyspace.Tree) []keyspace.Span {
	if stored, _ := ReadState(tree); stored == nil || stored.Denial != s.Denial || s.ZONEMD {
		return WholeSpans()
	}
	return Spans(origin, tree, nil)
}
