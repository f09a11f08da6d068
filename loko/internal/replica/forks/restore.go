package forks

import (
	"slices"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/store"
)

const restorePointKey = "restored"

// A RestorePoint has the history of each keyspace as a restore left it. A root
// that still holds one has committed nothing there since, whatever release ran.
type RestorePoint map[keyspace.Hash]bool

// SaveRestorePoint replaces the store's with that of some states.
func SaveRestorePoint(s *store.Store, states map[keyspace.ID]*keyspace.State) error {
	var histories []byte
	for _, state := range states {
		history := state.History()
		histories = append(histories, history[:]...)
	}
	return s.SetMeta(restorePointKey, histories)
}

// LoadRestorePoint returns the store's. One that cannot be read is empty, which
// only makes the root take less on trust.
func LoadRestorePoint(s *store.Store) RestorePoint {
	histories, _ := s.Meta(restorePointKey)
	point := RestorePoint{}
	for history := range slices.Chunk(histories, len(keyspace.Hash{})) {
		if len(history) == len(keyspace.Hash{}) {
			point[keyspace.Hash(history)] = true
		}
	}
	return point
}
