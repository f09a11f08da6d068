package revert

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/internal/dnsdata/alias"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/edits"
)

// hideDerived makes a change's differences those that its author saw. Where an ALIAS came or went, the
// addresses at its name became derived or the user's, though the change may not have touched them.
func (c *change) hideDerived(ctx context.Context, conn *client.Client, id keyspace.ID) error {
	var spans []keyspace.Span
	var addresses [][]byte
	for _, d := range c.differences {
		if alias.TypeOf(d.key) == rrset.TypeALIAS {
			spans = append(spans, keyspace.Prefix(d.key[:len(d.key)-2]))
			for _, rrtype := range alias.AddressTypes {
				addresses = append(addresses, alias.Sibling(d.key, rrtype))
			}
		}
	}
	if len(spans) == 0 {
		return nil
	} else if len(spans) > edits.MaxSpans {
		spans = []keyspace.Span{recordSpan}
	}
	spans = append(spans, alias.IndexSpan())
	var states [2]*keyspace.State
	for i := range states {
		var err error
		if states[i], err = conn.ReadAt(ctx, id, c.version-1+uint64(i), spans...); err != nil {
			return fmt.Errorf("read the names with an ALIAS: %w", err)
		}
	}
	c.differences = slices.DeleteFunc(c.differences, func(d difference) bool {
		_, found := slices.BinarySearchFunc(addresses, d.key, bytes.Compare)
		return found
	})
	for _, key := range addresses {
		if d := (difference{key, seenIn(states[0], key), seenIn(states[1], key)}); !history.Same(d.before, d.after) {
			c.differences = append(c.differences, d)
		}
	}
	slices.SortFunc(c.differences, func(a, b difference) int { return bytes.Compare(a.key, b.key) })
	return nil
}

func seenIn(state *keyspace.State, key []byte) keyspace.Edit {
	value, exists, _ := alias.Get(state.Tree(), key) // it has been read
	return keyspace.Edit{Key: key, Value: dnssec.Unsigned(key, value), Delete: !exists}
}
