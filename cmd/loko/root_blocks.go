package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

// blocksPoll is how often the keepers are asked what they lack, which has them look at every block.
const blocksPoll = time.Second

const checkTheLog = "before you retire a former member, look for `every large value is whole here` in the logs"

// awaitBlocks waits until the members of a settled group have the blocks of all large values.
func awaitBlocks(ctx context.Context, c *cli.Context, conn *client.Client, group []rootJSON) error {
	names := map[keyspace.ID]string{}
	for _, m := range group {
		names[m.ID] = peerName(m.Peer)
	}
	for progress := "no answer"; ; {
		keepers, err := conn.Keepers(ctx)
		if errors.Is(err, httpapi.ErrNotFound) {
			consoleOf(c).Warnf("this server's release cannot tell whether large values are copied: %s", checkTheLog)
			return nil
		}
		if err == nil {
			pending, unknown := reviewKeepers(keepers, names)
			if len(pending) == 0 {
				for _, member := range unknown {
					consoleOf(c).Warnf("%s, so it may lack large values: %s", member, checkTheLog)
				}
				return nil
			}
			if summary := strings.Join(pending, ", "); summary != progress {
				progress = summary
				consoleOf(c).Notef("waiting for large values to be copied: %s", progress)
			}
		}
		select {
		case <-time.After(blocksPoll):
		case <-ctx.Done():
			return fmt.Errorf("large values are not yet copied: %s\n"+
				"the group has changed, and copying goes on: keep former members running until `loko root wait` succeeds\n"+
				"if the count does not fall, the member's log names the value: store it again, or delete it", progress)
		}
	}
}

// reviewKeepers describes the members to wait for, and those of which nothing can be learnt.
// Like a write, it does without a minority that is down.
func reviewKeepers(keepers []client.Keeper, names map[keyspace.ID]string) (pending, unknown []string) {
	states := map[keyspace.ID]client.Keeper{}
	for _, k := range keepers {
		states[k.ID] = k
	}
	var down []string
	for id, name := range names {
		switch k := states[id]; k.State {
		case httpapi.KeeperComplete:
		case httpapi.KeeperCopying:
			pending = append(pending, fmt.Sprintf("%s lacks %d of the blocks", name, k.Lacking))
		case httpapi.KeeperOlder:
			unknown = append(unknown, name+" runs an older release")
		case httpapi.KeeperUnreachable:
			down = append(down, name+" does not answer")
		default:
			pending = append(pending, name+" is checking")
		}
	}
	if 2*len(down) >= len(names) {
		pending = append(pending, down...)
	}
	slices.Sort(pending)
	return pending, slices.Sorted(slices.Values(append(unknown, down...)))
}
