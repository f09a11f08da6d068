// Package pasttest makes histories of a keyspace, and remembers each of their states.
package pasttest

import (
	"crypto/ed25519"
	"iter"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/keyspace"
)

// A History has a state for each version, and the revision that led from each to the next.
type History struct {
	States    []*keyspace.State
	Revisions []revision.Revision
	key       keyspace.SigningKey
}

// New returns the empty history of the keyspace that a number stands for.
func New(number byte) *History {
	identity := ed25519.NewKeyFromSeed(slices.Repeat([]byte{number}, ed25519.SeedSize))
	key := keyspace.Certify(identity, identity, 1)
	return &History{States: []*keyspace.State{keyspace.Empty(key.Keyspace())}, key: key}
}

// Now returns the last state.
func (h *History) Now() *keyspace.State { return h.States[len(h.States)-1] }

// Put adds a version that sets one key.
func (h *History) Put(key string, value []byte) *keyspace.Change {
	before := h.Now()
	change, next, err := before.Sign(h.key, []keyspace.Edit{{Key: []byte(key), Value: value}},
		keyspace.SignOptions{Time: time.Unix(1e9+int64(len(h.States)), 0)})
	if err != nil {
		panic(err)
	}
	old, existed, _ := before.Tree().Get([]byte(key)) // it is whole
	h.States = append(h.States, next)
	h.Revisions = append(h.Revisions, revision.Revision{
		Change: change, Parent: before.Head(), Inverse: []keyspace.Edit{{Key: []byte(key), Value: old, Delete: !existed}},
	})
	return change
}

// Branch returns a history that shares this one's up to a version.
func (h *History) Branch(version int) *History {
	return &History{slices.Clone(h.States[:version+1]), slices.Clone(h.Revisions[:version]), h.key}
}

// Source yields the revisions that led to a position, newest first.
func (h *History) Source(_ keyspace.ID, from history.Position) iter.Seq[revision.Revision] {
	return func(yield func(revision.Revision) bool) {
		if from.Version >= uint64(len(h.States)) || h.States[from.Version].History() != from.History {
			return
		}
		for _, r := range slices.Backward(h.Revisions[:from.Version]) {
			if !yield(r) {
				return
			}
		}
	}
}
