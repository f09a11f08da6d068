package browse

import (
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/search"
	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/keyspace"
)

// originOf returns the apex of the zone in a tree, or nothing if it holds no records.
func originOf(tree keyspace.Tree) string {
	first, _, _ := tree.From(recordSpan.From) // the tree is whole, and the apex sorts first
	origin, _, err := rrset.ParseKey(first.Key)
	if err != nil {
		return ""
	}
	return origin
}

// SpansOf returns what a name stands for: the plain entry and, in a zone, the RRsets and their steering.
// A name that does not end in the zone's is taken to be relative to it, and @ is its apex.
func SpansOf(tree keyspace.Tree, typed string) []keyspace.Span {
	spans := []keyspace.Span{keyspace.Key(keyspace.PlainKey(typed))}
	if name, ok := search.Name(typed, originOf(tree)); ok {
		records, _ := history.NameSpans(name) // the name is valid
		spans = append(spans, records...)
	}
	return spans
}

// named looks up the entries that a search names outright, however far a scan would have to go for them.
func named(tree keyspace.Tree, text string, q search.Query) ([]Entry, error) {
	spans := []keyspace.Span{keyspace.Key(keyspace.PlainKey(text))}
	for _, name := range q.Names() {
		records, _ := history.NameSpans(name) // the name is valid
		spans = append(spans, records...)
	}
	var found []Entry
	for _, span := range spans {
		entries, err := tree.Scan(span)
		if err != nil {
			return nil, err
		}
		for key, value := range entries {
			if len(found) == pageEntries {
				return found, nil
			}
			if e := describe(key, value); plainSpan.Contains(key) || e.rank(q) == search.Named {
				found = append(found, e.shortened())
			}
		}
	}
	return found, nil
}
