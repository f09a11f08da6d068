// Package blame finds who last wrote RRsets and entries.
package blame

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

const (
	// maxSought is how many keys are sought through all of history. The others are sought in the
	// last recentVersions. Neither search takes longer than patience.
	maxSought      = httpapi.MaxSpans
	recentVersions = 1024
	patience       = 10 * time.Second
)

// A Write is a change to one key.
type Write struct {
	// Credits is empty if the change names no author, as those of earlier releases do not.
	Credits author.Credits
	Version uint64
	Time    time.Time
}

// String gives the version, and its authors and messages.
func (w Write) String() string {
	var authors []string
	for _, c := range w.Credits {
		text := c.String()
		if c.Message != "" {
			text += fmt.Sprintf(" (%q)", c.Message)
		}
		authors = append(authors, text)
	}
	if len(authors) == 0 {
		return fmt.Sprintf("version %d", w.Version)
	}
	return fmt.Sprintf("version %d by %s", w.Version, strings.Join(authors, " and "))
}

// Last returns the last write to each key up to a version, by the key as a string. Signing an
// RRset again and advancing the serial are not writes. A key is left out if its writer is
// unknown: history may not reach so far, or be out of reach, and the search is bounded.
// Each write is verified, but only the proxy says that it was the last.
func Last(ctx context.Context, c *client.Client, id keyspace.ID, version uint64, keys [][]byte) map[string]Write {
	writes := map[string]Write{}
	if len(keys) == 0 || version == 0 {
		return writes
	}
	wanted := make(map[string]bool, len(keys))
	for _, key := range keys {
		wanted[string(key)] = true
	}
	search := func(o client.WalkOptions) {
		ctx, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		o.Newest = version
		_ = c.Walk(ctx, id, o, func(s client.Step) { // what was not found is unknown
			step := history.Step(s)
			credits := step.Credits()
			for old, next := range step.Edits(o.Spans) {
				if key := string(next.Key); wanted[key] && !history.Same(old, next) {
					writes[key] = Write{credits.For(next.Key), s.Head.Version, s.Head.Time}
					delete(wanted, key)
				}
			}
		})
	}
	spans := firstSpans(keys)
	search(client.WalkOptions{Spans: spans, OncePerSpan: true})
	if len(spans) < len(keys) {
		search(client.WalkOptions{Limit: recentVersions})
	}
	return writes
}

// firstSpans returns the spans of as many keys as one query takes.
func firstSpans(keys [][]byte) (spans []keyspace.Span) {
	size := 0
	for _, key := range keys[:min(len(keys), maxSought)] {
		const framing = 5 // two lengths, and the byte that ends the span
		size += 2*len(key) + framing
		if size > httpapi.MaxSpanBytes {
			break
		}
		spans = append(spans, keyspace.Key(key))
	}
	return spans
}
