package httpapi

import "github.com/loko-dns/loko/keyspace"

// KeepersPath answers with [Keepers].
const KeepersPath = LargePath + "keepers"

// KeepersTimeout allows for a count that is under way, and then for the next.
const KeepersTimeout = 2 * ReadTimeout

// Keepers says how far each voter of the root group is from having every current large value.
type Keepers struct {
	Keepers []KeeperState `json:"keepers"`
}

// A KeeperState is one keeper's own word.
type KeeperState struct {
	ID    keyspace.ID `json:"id"`
	State string      `json:"state"`
	// Lacking counts blocks.
	Lacking int64 `json:"lacking"`
}

// The states of a keeper.
const (
	KeeperComplete    = "complete"
	KeeperCopying     = "copying"
	KeeperChecking    = "checking" // it cannot tell yet which values are current
	KeeperUnreachable = "unreachable"
	KeeperOlder       = "older" // its release cannot say
)

// UsagePath is followed by the ID of a keyspace, and answers with [Usage].
const UsagePath = LargePath + "usage/"

// Usage is the root's word on how many bytes count toward a keyspace's quota.
type Usage struct {
	Used int64 `json:"used"`
}
