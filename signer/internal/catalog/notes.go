package catalog

import (
	"context"
	"errors"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

const (
	// markKey is in a catalog of ours. It goes when the zone is removed, so a later zone of that name is safe.
	markKey = "scatalog"
	// hintPrefix and an origin are in the directory, for each zone that has been such a catalog.
	hintPrefix = "scatalog/"
)

var (
	markSpan = keyspace.Key([]byte(markKey))
	hintSpan = keyspace.Prefix([]byte(hintPrefix))
)

func emptyNote(key string) keyspace.Edit { return keyspace.Edit{Key: []byte(key), Value: []byte{}} }

func isMarked(tree keyspace.Tree) bool {
	_, marked, _ := tree.Get([]byte(markKey)) // it has been read
	return marked
}

// find returns the tree's own catalogs.
func find(ctx context.Context, c *client.Client, level keyspace.Level) (found []client.Zone, _ error) {
	directory, err := c.Directory(ctx, level, hintSpan)
	if err != nil {
		return nil, err
	}
	hints, err := directory.Tree().Scan(hintSpan)
	if err != nil {
		return nil, err
	}
	for key := range hints {
		zone, err := c.Zone(ctx, strings.TrimPrefix(string(key), hintPrefix), level)
		if errors.Is(err, client.ErrNoZone) {
			continue
		} else if err != nil {
			return nil, err
		}
		state, err := c.Read(ctx, zone.Keyspace, level, markSpan)
		if err != nil && !errors.Is(err, keyspace.ErrPrivate) {
			return nil, err
		}
		if err == nil && isMarked(state.Tree()) {
			found = append(found, zone)
		}
	}
	return found, nil
}

// isListable reports whether a zone belongs in a catalog: it is not private, and is no catalog itself.
func isListable(
	ctx context.Context, c *client.Client, origin string, id keyspace.ID, level keyspace.Level,
) (bool, error) {
	spans := []keyspace.Span{keyspace.PolicySpan(), markSpan}
	for name, rrtype := range map[string]uint16{origin: dns.TypeNS, below("version", origin): dns.TypeTXT} {
		if key, err := rrset.Key(name, rrtype); err == nil { // or else the name is too long to exist
			spans = append(spans, keyspace.Key(key))
		}
	}
	state, err := c.Read(ctx, id, level, spans...)
	if errors.Is(err, keyspace.ErrPrivate) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	return !state.Private() && !isMarked(state.Tree()) && !looksLikeCatalog(origin, state.Tree()), nil
}

// looksLikeCatalog tells one that came from a file or a primary. An ordinary zone may have a version too.
func looksLikeCatalog(origin string, tree keyspace.Tree) bool {
	servers, _ := recordsAt(tree, origin, dns.TypeNS) // they have been read
	if len(servers) != 1 || checkVersion(origin, tree) != nil {
		return false
	}
	ns, ok := servers[0].(*dns.NS)
	return ok && dns.IsSubDomain(noServer, ns.Ns)
}
