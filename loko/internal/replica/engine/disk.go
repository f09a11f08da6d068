package engine

import (
	"errors"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/store"
	"github.com/loko-dns/loko/overlay"
)

// ErrInDoubt is for a batch that can be called neither written nor refused. The
// node is told nothing, and so acknowledges nothing more until [Engine.Restart].
var ErrInDoubt = errors.New("the batch may or may not be committed")

func storeWrites(writes []overlay.Write[*keyspace.State, update]) []store.Write {
	batch := make([]store.Write, len(writes))
	for i, w := range writes {
		batch[i] = store.Write{ID: keyspace.ID(w.Object), State: w.State, Lineage: linksOf(w.Lineage)}
		for _, s := range w.Steps {
			batch[i].Changes = append(batch[i].Changes, s.Update.change)
		}
	}
	return batch
}

// write syncs a batch while the node goes on. Whatever it commits meanwhile
// shares the next, so the rate of updates is not bound by the rate of syncs.
func (e *Engine) write(batch []store.Write) {
	commit := e.commit
	e.writing = true
	e.running.Go(func() {
		began := time.Now()
		err := commit(batch)
		e.config.Committed(time.Since(began), err)
		e.written <- err
	})
}

func (e *Engine) reportWrite(err error) {
	switch {
	case errors.Is(err, ErrInDoubt):
		return
	case err != nil && !e.failing:
		e.config.Logger.Error("cannot write to the store; queries are still answered", "error", err)
	case err == nil && e.failing:
		e.config.Logger.Info("the store takes writes again")
	}
	e.failing = err != nil
	e.node.Written(err)
}
