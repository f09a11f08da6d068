package httpapi

import (
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// A Tree is the answer at [TreePath].
type Tree struct {
	Tree keyspace.ID `json:"tree"`
}

// A Version names a state of a keyspace. It is the answer at [ChangesPath].
type Version struct {
	Keyspace keyspace.ID   `json:"keyspace"`
	Version  uint64        `json:"version"`
	History  keyspace.Hash `json:"history"`
}

// Versions is the answer at [TransactionsPath], in the order of the changes.
type Versions struct {
	Versions []Version `json:"versions"`
}

// VersionOf names a state.
func VersionOf(s *keyspace.State) Version { return Version{s.ID(), s.Version(), s.History()} }

// Mark returns the version as the overlay names it.
func (v Version) Mark() overlay.Mark {
	return overlay.Mark{
		Object:  overlay.ID(v.Keyspace),
		Version: overlay.Version{Number: v.Version, History: overlay.Hash(v.History)},
	}
}
