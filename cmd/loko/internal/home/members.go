package home

import (
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/charset"
	"github.com/loko-dns/loko/keyspace"
)

const membersFolder = "members"

// A Membership says that a data folder has held a proxy of a tree. It outlives
// the proxy and the folder, so that the loss of the folder can be noticed.
type Membership struct {
	Data string      `json:"data"` // a [RealPath]
	Tree keyspace.ID `json:"tree"`
	// Others counts the tree's other members, and Examples describes a few.
	Others   int       `json:"others"`
	Examples []string  `json:"examples,omitempty"`
	Updated  time.Time `json:"updated"`
}

// SaveMembership replaces the record of that folder in that tree.
func (h Home) SaveMembership(m Membership) error {
	return writeJSON(h.path(membersFolder, m.Tree.String()+"-"+recordName(m.Data)), m)
}

// Memberships returns the records, newest first.
func (h Home) Memberships() ([]Membership, error) {
	names, err := h.list(membersFolder)
	if err != nil {
		return nil, err
	}
	records := make([]Membership, len(names))
	for i, name := range names {
		path := h.path(membersFolder, name)
		text, err := charset.ReadFile(path, charset.SmallFile)
		if err != nil {
			return nil, err
		}
		if err := json.Unmarshal([]byte(text), &records[i]); err != nil {
			return nil, fmt.Errorf("%s is damaged: delete it: %w", path, err)
		}
	}
	slices.SortFunc(records, func(a, b Membership) int { return b.Updated.Compare(a.Updated) })
	return records, nil
}

// MayHaveInvited guesses from the pins whether a command in this home has made
// an invite. It is for a tree that has no [Membership], as the first release
// wrote none. An invite pins a new version of the tree's directory.
func (h Home) MayHaveInvited(tree keyspace.ID) bool {
	const heads = "pins/heads"
	names, err := h.list(heads)
	if err != nil {
		return true
	}
	name := tree.String() + ".json"
	if !slices.Contains(names, name) {
		return false
	}
	var pin struct{ Version uint64 }
	text, err := charset.ReadFile(h.path(heads, name), charset.SmallFile)
	if err != nil || json.Unmarshal([]byte(text), &pin) != nil {
		return true
	}
	// Version 1 starts the tree. The first zones take two more, and a command
	// that has read or changed one of them has pinned that too.
	onlyZones := pin.Version == 3 && len(names) > 1
	return pin.Version > 1 && !onlyZones
}
