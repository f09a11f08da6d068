package blobs

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
)

// UsageProtocol is one call: a keyspace's ID, and its [httpapi.Usage] at this keeper in JSON.
const UsageProtocol transport.Protocol = "loko-block-usage/1"

// Usage asks the root how much of its quota a keyspace uses.
func (k *Keeper) Usage(ctx context.Context, id keyspace.ID) (usage httpapi.Usage, err error) {
	root, ok := k.Replica.Root()
	if !ok {
		return usage, httpapi.Unavailable("the proxy does not reach the root: try again")
	}
	if root == k.Replica.Self {
		usage.Used, err = k.Folder.Usage(id)
		return usage, err
	}
	reply, err := k.Peers.CallMember(ctx, root, UsageProtocol, id[:])
	if err != nil {
		return usage, httpapi.Unavailable("the root does not say, and may run an older release: " + err.Error())
	}
	err = json.Unmarshal(reply, &usage)
	return usage, err
}

// AnswerUsage serves [UsageProtocol].
func (k *Keeper) AnswerUsage(_ context.Context, id []byte) ([]byte, error) {
	if len(id) != len(keyspace.ID{}) {
		return nil, fmt.Errorf("%w: not the ID of a keyspace", keyspace.ErrMalformed)
	}
	used, err := k.Folder.Usage(keyspace.ID(id))
	if err != nil {
		return nil, err
	}
	return json.Marshal(httpapi.Usage{Used: used})
}
