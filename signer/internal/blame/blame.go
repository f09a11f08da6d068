// Package blame finds who last wrote RRsets and entries.
package blame

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/edit/base"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/report"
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
	search(ctx, c, id, client.WalkOptions{Newest: version, OncePerSpan: true}, keys,
		func(_, next keyspace.Edit, w Write) bool {
			writes[string(next.Key)] = w
			return true
		})
	return writes
}

// A Removal is a record that a change takes away.
type Removal struct {
	dns.RR
	Key []byte
	// Retimed says that it comes back with another TTL.
	Retimed bool
	// Write is what added the record or, if it is retimed, gave it its TTL. Version 0 stands for unknown.
	Write Write
}

// Removals returns what a diff removes from a version, but for the SOA. Who wrote each is sought as by [Last].
func Removals(ctx context.Context, c *client.Client, id keyspace.ID, version uint64, diff report.Diff) []*Removal {
	var all []*Removal
	var keys [][]byte
	unknown := map[string][]*Removal{}
	for i, e := range diff.Edits {
		if e.Key[0] != rrset.ClassData || dnssec.TypeOf(e.Key) == dns.TypeSOA {
			continue
		}
		removed := report.Diff{Before: diff.Before, Edits: diff.Edits[i : i+1], Unsigned: diff.Unsigned}.Collect(false)
		if len(removed) == 0 {
			continue
		}
		after := base.SetOf(e.Key, e.Value)
		for _, rr := range removed {
			r := &Removal{RR: rr, Key: e.Key, Retimed: after.HasRecord(rr)}
			all = append(all, r)
			unknown[string(e.Key)] = append(unknown[string(e.Key)], r)
		}
		keys = append(keys, e.Key)
	}
	search(ctx, c, id, client.WalkOptions{Newest: version}, keys, func(old, next keyspace.Edit, w Write) bool {
		before, after := base.SetOf(old.Key, old.Value), base.SetOf(next.Key, next.Value)
		rest := slices.DeleteFunc(unknown[string(next.Key)], func(r *Removal) bool {
			if !before.HasRecord(r.RR) || r.Retimed && before.TTL != after.TTL {
				r.Write = w
			}
			return r.Write.Version > 0
		})
		unknown[string(next.Key)] = rest
		return len(rest) == 0
	})
	return all
}

// search shows visit the writes to keys, newest first, until it says of each key that it is done with it.
func search(
	ctx context.Context, c *client.Client, id keyspace.ID, o client.WalkOptions, keys [][]byte,
	visit func(old, next keyspace.Edit, w Write) (done bool),
) {
	wanted := make(map[string]bool, len(keys))
	for _, key := range keys {
		wanted[string(key)] = true
	}
	walk := func(o client.WalkOptions) {
		ctx, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		_ = c.Walk(ctx, id, o, func(s client.Step) { // what was not found is unknown
			step := history.Step(s)
			credits := step.Credits()
			for old, next := range step.Edits(o.Spans) {
				if !wanted[string(next.Key)] || history.Same(old, next) {
					continue
				}
				if visit(old, next, Write{credits.For(next.Key), s.Head.Version, s.Head.Time}) {
					delete(wanted, string(next.Key))
				}
			}
			if len(wanted) == 0 {
				cancel()
			}
		})
	}
	if len(keys) == 0 || o.Newest == 0 {
		return
	}
	o.Spans = firstSpans(keys)
	walk(o)
	if len(o.Spans) < len(keys) {
		walk(client.WalkOptions{Newest: o.Newest, Limit: recentVersions})
	}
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
