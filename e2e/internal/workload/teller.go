package workload

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/loko-dns/loko/internal/sim/history"
	"github.com/loko-dns/loko/keyspace"
)

// tell does one thing at any proxy, with two zones or with the client's token.
func (c *client) tell() {
	proxy, order := rand.IntN(len(c.proxies)), rand.Perm(len(c.zones))
	pair := []*Zone{c.zones[order[0]], c.zones[order[1]]}
	switch draw := rand.IntN(100); {
	case draw < 55:
		_, _ = c.read(proxy, pair[0], keyspace.Level{Kind: keyspace.Causal})
	case draw < 70:
		c.readAll(proxy, pair)
	case draw < 80:
		c.update(proxy, pair[0])
	default:
		c.transact(proxy, pair)
	}
}

func (c *client) beginGroup(kind history.Kind, proxy int) history.Op {
	return history.Op{Kind: kind, Client: c.id, Proxy: proxy, Group: c.groups.Add(1), Token: c.causal, Call: c.Now()}
}

// readAll reads two zones at one instant. It returns nil if that fails.
func (c *client) readAll(proxy int, pair []*Zone) (states []*keyspace.State) {
	op := c.beginGroup(history.Snapshot, proxy)
	section := append([]byte{byte(len(everything))}, everything...)
	body, err := c.post(proxy, fmt.Sprintf("/v1/snapshot?keyspaces=%s,%s", pair[0].ID, pair[1].ID), slices.Repeat(section, len(pair)))
	if err != nil {
		return nil
	}
	for _, z := range pair {
		size, n := binary.Uvarint(body)
		if n <= 0 || size > uint64(len(body)-n) {
			c.t.Errorf("%v: the answer has no section for %s", op, z.Origin)
			return nil
		}
		state, err := keyspace.CheckState(z.ID, body[n:][:size])
		if err != nil {
			c.t.Errorf("%v: %v", op, err)
			return nil
		}
		body, states = body[n:][size:], append(states, state)
		op.Object, op.Value = z.Origin, z.stepTo(state.History()).value
		c.record(Op{Op: op})
	}
	return states
}

// transact reads two zones, and sends one transaction on top of them, once.
func (c *client) transact(proxy int, pair []*Zone) {
	states := c.readAll(proxy, pair)
	if states == nil {
		return
	}
	changes, values, err := signAll(pair, states)
	if err != nil {
		c.t.Errorf("sign a transaction: %v", err)
		return
	}
	op := c.beginGroup(history.Update, proxy)
	_, err = c.post(proxy, "/v1/transactions", slices.Concat(changes[0].Bytes(), changes[1].Bytes()))
	op.Outcome = outcomeOf(err)
	for i, z := range pair {
		op.Object, op.Value = z.Origin, values[i]
		c.record(Op{Op: op})
	}
}
