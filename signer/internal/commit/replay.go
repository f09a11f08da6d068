package commit

import (
	"context"
	"slices"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

// maxReplay is how many changes of others are replayed. Further behind, a zone is read again.
const maxReplay = 4096

// Replay brings a state up to date by way of the proxy's log. It returns nil if the log does not
// lead there, or if the state lacks what a change touches. A read will meet any other fault.
func Replay(ctx context.Context, c *client.Client, state *keyspace.State) *keyspace.State {
	history, err := c.History(ctx, state.ID(), client.HistoryOptions{
		Level: Linearizable, After: state.Version(), Last: maxReplay,
	})
	if err != nil || history.Base.History() != state.History() {
		return nil
	}
	for _, r := range slices.Backward(history.Revisions) {
		if state, err = state.Apply(r.Change); err != nil {
			return nil
		}
	}
	return state
}
