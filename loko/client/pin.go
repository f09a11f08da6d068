package client

import (
	"fmt"
	"slices"

	"github.com/loko-dns/loko/keyspace"
)

const pinAdvice = "use another proxy, or forget the pinned head if the owner confirms that history was reset"

// A pin is the newest head seen of one keyspace.
type pin struct {
	Version uint64        `json:"version"`
	History keyspace.Hash `json:"history"`
	Key     uint64        `json:"key"` // the working key's number
	// Head is the signed head, for evidence of a fork.
	Head []byte `json:"head,omitempty"`
	// Earlier are pins, oldest first, from which no proxy could show the way here.
	Earlier []pin `json:"earlier,omitempty"`
}

func (p pin) equal(other pin) bool {
	return p.History == other.History && len(p.Head) == len(other.Head) && len(p.Earlier) == len(other.Earlier)
}

func (p pin) alone() pin {
	p.Earlier = nil
	return p
}

// movedTo returns the pin of a head, and encodes that only if it is another.
func (p pin) movedTo(head keyspace.Head) pin {
	history := head.History()
	if history == p.History && p.Head != nil {
		return p.alone()
	}
	encoded, _ := head.MarshalBinary() // never fails
	return pin{Version: head.Version, History: history, Key: head.Signer.Number, Head: encoded}
}

// checkKey refuses a head, no older than the pin, under a key that is retired.
func (p pin) checkKey(head keyspace.Head) error {
	if head.Signer.Number < p.Key {
		return fmt.Errorf("%w: version %d of keyspace %s is signed by working key %d, which key %d has replaced: "+
			"use another proxy, and tell the owner",
			keyspace.ErrRetired, head.Version, head.Keyspace, head.Signer.Number, p.Key)
	}
	return nil
}

// A pinStore keeps pins and trusted trees. An update is atomic, and changes
// nothing if its function fails.
type pinStore interface {
	pin(keyspace.ID) (pin, error)
	updatePin(keyspace.ID, func(pin) (pin, error)) error
	clearPins() error
	// keepEvidence returns the file that it has saved a fork in, if it could.
	keepEvidence(Fork) string
	trees() ([]keyspace.ID, error)
	updateTrees(func([]keyspace.ID) []keyspace.ID) error
}

// Pins is a client's memory: the trees that it trusts, and the newest head that
// it has seen of each keyspace. Clients of several proxies may share one, and
// so hold each proxy to what the others have shown.
type Pins struct {
	store pinStore
}

// NewPins returns pins that last as long as the process.
func NewPins() *Pins {
	return &Pins{&memoryPins{pins: make(map[keyspace.ID]pin)}}
}

// OpenPins returns pins kept in a folder, which is made when first written.
// Several processes may use it at once.
func OpenPins(dir string) *Pins {
	return &Pins{folderPins(dir)}
}

// Trees returns the trusted trees.
func (p *Pins) Trees() ([]keyspace.ID, error) { return p.store.trees() }

// Trust adds a tree to those that are trusted.
func (p *Pins) Trust(tree keyspace.ID) error {
	return p.store.updateTrees(func(trees []keyspace.ID) []keyspace.ID {
		if slices.Contains(trees, tree) {
			return trees
		}
		return append(trees, tree)
	})
}

// Distrust removes a tree from those that are trusted. If it was the last, the
// next tree that a client meets is trusted in its place.
func (p *Pins) Distrust(tree keyspace.ID) error {
	return p.store.updateTrees(func(trees []keyspace.ID) []keyspace.ID {
		return slices.DeleteFunc(trees, func(id keyspace.ID) bool { return id == tree })
	})
}

// Forget drops the pinned head of a keyspace, so that the next is taken as it
// comes. It is for after a restore from a backup that lost versions.
func (p *Pins) Forget(id keyspace.ID) error {
	return p.store.updatePin(id, func(pin) (pin, error) { return pin{}, nil })
}

// ForgetAll is [Pins.Forget] for every keyspace. The trusted trees stay.
func (p *Pins) ForgetAll() error { return p.store.clearPins() }

// trustFirst returns the trusted trees, having added first if there were none.
func (p *Pins) trustFirst(first keyspace.ID) ([]keyspace.ID, error) {
	trusted, err := p.store.trees()
	if err != nil || len(trusted) > 0 {
		return trusted, err
	}
	err = p.store.updateTrees(func(trees []keyspace.ID) []keyspace.ID {
		trusted = trees
		if len(trees) == 0 {
			trusted = []keyspace.ID{first}
		}
		return slices.Clone(trusted)
	})
	return trusted, err
}
