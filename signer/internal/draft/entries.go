package draft

import (
	"bytes"
	"slices"

	"github.com/loko-dns/loko/keyspace"
)

// Replace returns, in key order, the fewest edits that leave the spans holding
// just the entries. Spans and entries must both be in key order.
func Replace(tree keyspace.Tree, spans []keyspace.Span, entries []keyspace.Entry) ([]keyspace.Edit, error) {
	var edits []keyspace.Edit
	put := func() {
		edits = append(edits, keyspace.Edit{Key: entries[0].Key, Value: entries[0].Value})
		entries = entries[1:]
	}
	for _, span := range spans {
		stored, err := tree.Scan(span)
		if err != nil {
			return nil, err
		}
		for key, value := range stored {
			for len(entries) > 0 && bytes.Compare(entries[0].Key, key) < 0 {
				put()
			}
			switch {
			case len(entries) == 0 || !bytes.Equal(entries[0].Key, key):
				edits = append(edits, keyspace.Edit{Key: key, Delete: true})
			case bytes.Equal(entries[0].Value, value):
				entries = entries[1:]
			default:
				put()
			}
		}
	}
	edits = slices.Grow(edits, len(entries)+2) // an SOA and a note may follow
	for len(entries) > 0 {
		put()
	}
	return edits, nil
}
