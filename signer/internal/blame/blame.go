// Package blame finds who last wrote RRsets and entries.
package blame

import (
	"bytes"
	"context"
	"time"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/edits"
)

// A Write is a change to one key.
type Write struct {
	// Credits is empty if the change names no author, as those of earlier releases do not.
	Credits author.Credits
	Version uint64
	Time    time.Time
}

// Last returns the last write to each key up to a version, by the key as a string. Signing an
// RRset again and advancing the serial are not writes. A key is left out if its writer is
// unknown: history may not reach so far, or be out of reach, and the search is bounded.
func Last(ctx context.Context, c *client.Client, id keyspace.ID, version uint64, keys [][]byte) map[string]Write {
	writes := map[string]Write{}
	if len(keys) == 0 {
		return writes
	}
	history, err := c.History(ctx, id, client.HistoryOptions{})
	if err != nil {
		return writes
	}
	wanted := map[string]bool{}
	for _, key := range keys {
		wanted[string(key)] = true
	}
	for _, r := range history.Revisions {
		head := r.Change.Head()
		if head.Version > version {
			continue
		}
		credits := author.Of(r.Change).Credits
		for e := range r.Change.Edits() {
			if !wanted[string(e.Key)] {
				continue
			}
			old, existed, _ := r.Before.Get(e.Key) // the client has put it there
			if existed == e.Delete || !bytes.Equal(edits.UserValue(e.Key, old), edits.UserValue(e.Key, e.Value)) {
				writes[string(e.Key)] = Write{credits.For(e.Key), head.Version, head.Time}
				delete(wanted, string(e.Key))
			}
		}
	}
	return writes
}
