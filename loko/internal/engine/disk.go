package engine

import (
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/store"
	"github.com/loko-dns/loko/overlay"
)

func storeWrites(writes []overlay.Write[*keyspace.State, update]) []store.Write {
	batch := make([]store.Write, len(writes))
	for i, w := range writes {
		batch[i] = store.Write{ID: keyspace.ID(w.Object), State: w.State}
		for _, s := range w.Steps {
			batch[i].Changes = append(batch[i].Changes, s.Update.change)
		}
	}
	return batch
}

// write syncs one batch at a time. Whatever the node commits meanwhile shares
// the next, so the rate of updates is not bound by the rate of syncs.
func (e *Engine) write() {
	failing := false
	for {
		select {
		case <-e.life.Done():
			return
		case batch := <-e.batches:
			err := e.config.Commit(batch)
			if err != nil && !failing {
				e.config.Logger.Error("cannot write to the store; queries are still answered", "error", err)
			} else if err == nil && failing {
				e.config.Logger.Info("the store takes writes again")
			}
			failing = err != nil
			e.post(func() { e.node.Written(err) })
		}
	}
}
