package zonesync

import (
	"bytes"
	"context"

	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

var digestKey = []byte(zonefile.DigestKey)

// lastApplied reports whether a digest is that of the last file that anybody
// applied to a version of a zone.
func lastApplied(zone keyspace.Tree, digest keyspace.Hash) bool {
	latest, _, _ := zone.Get(digestKey) // every read asks for it
	return bytes.Equal(latest, digest[:])
}

// A finding is what a zone's history says of a file.
type finding struct {
	// version is one at which the file had been applied, or 0 if none was found.
	version uint64
	// certain is false if none was found because the log does not reach back.
	certain bool
}

// search finds out whether anybody has applied a file after the mark's version.
func search(ctx context.Context, conn *client.Client, id keyspace.ID, m mark) (finding, error) {
	history, err := conn.History(ctx, id, client.HistoryOptions{
		Level: linearizable, After: m.Version, Spans: []keyspace.Span{keyspace.Key(digestKey)},
	})
	if err != nil {
		return finding{}, err
	}
	tree := history.State.Tree()
	for _, r := range history.Revisions {
		if lastApplied(tree, m.Digest) && !lastApplied(r.Before, m.Digest) {
			return finding{version: r.Change.Head().Version, certain: true}, nil
		}
		tree = r.Before
	}
	oldest := history.Base.Version
	if oldest > m.Version && lastApplied(tree, m.Digest) {
		return finding{version: oldest, certain: true}, nil
	}
	return finding{certain: oldest <= m.Version+1}, nil
}
