package httpapi

import (
	"time"

	"github.com/loko-dns/loko/internal/format/branch"
	"github.com/loko-dns/loko/keyspace"
)

// Status is a proxy's own report on itself. Nothing in it is signed.
type Status struct {
	ID        keyspace.ID       `json:"id"`
	Tree      keyspace.ID       `json:"tree"`
	Name      string            `json:"name"`
	Region    string            `json:"region"`
	Overlay   string            `json:"overlay"`
	DNS       []string          `json:"dns"`
	NodeKey   []byte            `json:"node_key"`
	Root      bool              `json:"root"`
	Leased    bool              `json:"leased"`
	Removed   bool              `json:"removed,omitempty"` // from the tree, by the operator
	Damage    string            `json:"damage,omitempty"`  // which of its files are damaged, and what to do
	Path      []Peer            `json:"path"`              // the root first, this proxy last
	Children  []Peer            `json:"children"`
	Members   []Peer            `json:"members"`          // all proxies of the tree
	Roots     []Peer            `json:"roots,omitempty"`  // the root group that the directory asks for
	Voters    []keyspace.ID     `json:"voters,omitempty"` // if asked to locate: those that vote in it now
	Held      int               `json:"held"`             // keyspaces of which it has a copy
	Zones     int               `json:"zones"`
	Keyspaces []KeyspaceStatus  `json:"keyspaces,omitempty"` // if asked to locate; at most 1,000
	Counters  map[string]uint64 `json:"counters"`

	// NotVoting says why the root group cannot count on a proxy that should be one of it.
	NotVoting string `json:"not_voting,omitempty"`
	// LostBranches lists the losing sides of forks that it keeps; at most 1,000.
	LostBranches []branch.File `json:"lost_branches,omitempty"`
	// Disk says why its data folder takes no writes, and what to do.
	Disk string `json:"disk,omitempty"`
	// Probation lists the members that are on it, anywhere in the tree.
	Probation []Probation `json:"probation,omitempty"`
	// Clones lists the members that it knows to run more than once.
	Clones []Clone `json:"clones,omitempty"`
}

// A Peer is a proxy of the tree.
type Peer struct {
	ID keyspace.ID `json:"id"`
	keyspace.Member
}

// KeyspaceStatus describes a proxy's copy of a keyspace.
type KeyspaceStatus struct {
	ID         keyspace.ID   `json:"id"`
	Name       string        `json:"name"`
	Version    uint64        `json:"version"`
	History    keyspace.Hash `json:"history"`
	Policy     string        `json:"policy"`
	Subscribed bool          `json:"subscribed"`
	Host       string        `json:"host"` // the hosting proxy's name, if known
	// SignaturesExpire is when a signed zone's DNSSEC signatures begin to expire.
	SignaturesExpire time.Time `json:"signatures_expire,omitzero"`
	// SignaturesValidFrom is set only while some are not valid yet.
	SignaturesValidFrom time.Time `json:"signatures_valid_from,omitzero"`
}
