package group

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/hashicorp/raft"

	"github.com/loko-dns/loko/internal/clock"
)

const termRetry = 100 * time.Millisecond

// A retryingStore holds Raft's term and vote. Raft panics if it cannot save a
// term, and a full disk must not end DNS, so the member waits for the disk instead.
type retryingStore struct {
	raft.StableStore
	// network's end silences the member, which then has no promise left to keep.
	network context.Context
	logger  *slog.Logger
}

func (s retryingStore) SetUint64(key []byte, value uint64) error {
	for told := false; ; told = true {
		err := s.StableStore.SetUint64(key, value)
		if err == nil || errors.Is(err, ErrDamaged) { // which has silenced the member
			return nil
		}
		if !told {
			s.logger.Error("cannot write to the root group's log; this proxy does not vote until it can", "error", err)
		}
		if !clock.Sleep(s.network, termRetry) {
			return nil
		}
	}
}
