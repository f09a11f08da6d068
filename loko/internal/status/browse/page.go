package browse

import (
	"bytes"
	"encoding/hex"
	"strings"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/search"
	"github.com/loko-dns/loko/keyspace"
)

// Limits on one page. A search that reaches one goes on in the next.
const (
	pageEntries = 100
	scanEntries = 50_000
	scanBytes   = 8 << 20
)

// A Page is some entries, in key order.
type Page struct {
	Entries []Entry `json:"entries"`
	// Named has the entries at the name that the search spells, on every page. They are among
	// the entries of some page too.
	Named []Entry `json:"named,omitempty"`
	// Scanned counts the entries that were compared with the search.
	Scanned int `json:"scanned"`
	// Next is the key, in hex, at which to go on. It is absent at the end.
	Next string `json:"next,omitempty"`
}

// Entries returns the entries from a key on that match a search. An absolute
// name that has records at or below it matches just those, and needs no scan.
// Any other text is read by package search.
func Entries(tree keyspace.Tree, text string, from []byte) (Page, error) {
	page, spans, read := Page{Entries: []Entry{}}, shown, 0
	if below, ok := subtree(tree, text); ok {
		spans, text = []keyspace.Span{below}, ""
	}
	q := search.Parse(text, originOf(tree))
	if text != "" {
		var err error
		page.Named, err = named(tree, text, q)
		if err != nil {
			return page, err
		}
	}
	for _, span := range spans {
		if span.Contains(from) {
			span.From = from
		} else if bytes.Compare(from, span.From) > 0 {
			continue
		}
		entries, err := tree.Scan(span)
		if err != nil {
			return page, err
		}
		for key, value := range entries {
			if len(page.Entries) == pageEntries || page.Scanned == scanEntries || read >= scanBytes {
				page.Next = hex.EncodeToString(key)
				return page, nil
			}
			page.Scanned, read = page.Scanned+1, read+len(value)
			if e := describe(key, value); e.rank(q) != search.None {
				page.Entries = append(page.Entries, e.shortened())
			}
		}
	}
	return page, nil
}

func subtree(tree keyspace.Tree, name string) (keyspace.Span, bool) {
	span, err := rrset.SubtreeSpan(name)
	if err != nil || !strings.HasSuffix(name, ".") {
		return span, false
	}
	first, found, _ := tree.From(span.From)
	return span, found && span.Contains(first.Key)
}
