package engine

import (
	"context"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// An excerpter makes excerpts of proofs.
type excerpter struct {
	prove func(*keyspace.State, string) (keyspace.Proof, error)
}

func (x excerpter) Cut(s *keyspace.State, question string) ([]byte, error) {
	return x.prove(s, question)
}

func (excerpter) Open(id overlay.ID, excerpt []byte) (*keyspace.State, error) {
	state, err := keyspace.CheckState(keyspace.ID(id), excerpt)
	if err == nil {
		_, err = state.Policy() // without it, a private keyspace would pass for public
	}
	return state, err
}

// ReadExcerpt is [Engine.Read] for one question. If no copy is held, the state is likely to be partial.
func (e *Engine) ReadExcerpt(ctx context.Context, read Read, question string) (*keyspace.State, overlay.Stamp, error) {
	r := e.ask(ctx, overlay.ErrUnavailable, func(request uint64, timeout time.Duration) {
		e.node.ReadExcerpt(read.forNode(request, timeout), question)
	})
	return r.State, r.Stamp, r.Err
}
