package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/keyspace"
)

// A headLog reads the earlier heads of keyspaces. Each chain is verified in itself,
// but not checked against the pins.
type headLog struct {
	conn        *connection
	credentials *credentials
}

// fetchLineage returns a keyspace's heads from the proxy's own copy back to a
// version, if the proxy's reach so far, and in any case up to so many.
func (l headLog) fetchLineage(ctx context.Context, id keyspace.ID, from, atLeast uint64) (lineage.Chain, error) {
	q := headsCall(httpapi.LineagePath(id, keyspace.Level{Kind: keyspace.Local}, from, atLeast))
	q.check = checkWithheld
	body, err := l.credentials.doFor(ctx, id, q)
	if err != nil && !errors.Is(err, errWithheld) {
		return nil, err
	}
	chain, err := lineage.Read(bytes.NewReader(body), id)
	if err != nil {
		return nil, l.conn.unverified(id, err)
	}
	return chain, nil
}

// lineageOf is fetchLineage from a head on. It makes do with the log of a proxy
// that keeps no other heads.
func (l headLog) lineageOf(ctx context.Context, head keyspace.Head, from, atLeast uint64) (lineage.Chain, error) {
	chain, err := l.fetchLineage(ctx, head.Keyspace, from, atLeast)
	if lacksRoute(err) {
		var heads []keyspace.Head
		heads, err = l.chain(ctx, head.Keyspace, keyspace.Level{Kind: keyspace.Local}, from)
		for _, h := range heads {
			chain = append(chain, lineage.Link{Head: h})
		}
	}
	return chain.From(head), err
}

// chain returns a keyspace's heads, newest first, as far back toward a version
// as the proxy keeps them. Each follows the next.
func (l headLog) chain(
	ctx context.Context, id keyspace.ID, level keyspace.Level, from uint64,
) ([]keyspace.Head, error) {
	body, err := l.credentials.doFor(ctx, id, headsCall(httpapi.ChainPath(id, level, from)))
	if err != nil {
		return nil, err
	}
	heads, err := l.parseHeads(body)
	for i, head := range heads {
		if head.Keyspace != id || i > 0 && heads[i-1].Previous != head.History() {
			return nil, l.conn.unverified(id, fmt.Errorf("%w: the log's heads do not follow one another",
				keyspace.ErrForged))
		}
	}
	return heads, err
}

func headsCall(path string) call {
	return call{method: http.MethodGet, path: path, wait: httpapi.ReadTimeout, limit: maxProofBytes}
}

// current returns the head of every public copy that the proxy holds.
func (l headLog) current(ctx context.Context) ([]keyspace.Head, error) {
	body, err := l.conn.do(ctx, headsCall(httpapi.HeadsPath))
	if err != nil {
		return nil, err
	}
	return l.parseHeads(body)
}

func (l headLog) parseHeads(body []byte) (heads []keyspace.Head, _ error) {
	for r := bytes.NewReader(body); r.Len() > 0; {
		head, err := keyspace.ReadHead(r)
		if err != nil {
			return nil, fmt.Errorf("%w (a head from %s): %w", ErrUnverified, l.conn.blame(), err)
		}
		heads = append(heads, head)
	}
	return heads, nil
}
