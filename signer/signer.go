// Package signer is the owner's side of LOKO: it holds the keys, and turns zone
// files and edits into signed changes.
//
// An owner needs nothing but the master seed, or a working key that was issued
// with it for one keyspace. Every edit reads, linearizably, a
// verified partial tree of what it touches, signs the new root, and submits the
// change; if another change came first, it starts again from the new state.
// An edit that would change nothing makes no change.
//
// Where a method takes a ref, that is a keyspace's ID, the origin of a zone
// (anything with a dot), or the name of a plain keyspace.
package signer

import (
	"errors"
	"sync"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

// Errors of a [Signer]. It also returns those of its client.
var (
	// ErrNoKey means that there is no master seed or working key to sign with.
	ErrNoKey = errors.New("no key")
	// ErrNotOwner means that a keyspace was made from another seed.
	ErrNotOwner = errors.New("not the owner")
	// ErrNotOperator means that the tree's directory was made from another seed.
	ErrNotOperator = errors.New("not the operator")
	// ErrPresigned means that an edit would break signatures made elsewhere.
	ErrPresigned = errors.New("the zone is presigned")
	// ErrVersionGone means that the proxy's log does not reach back to a version.
	ErrVersionGone = errors.New("the version is no longer kept")
	// ErrStalePlan means that a zone has changed since it was planned.
	ErrStalePlan = errors.New("the plan is out of date")
)

// How an edit that meets a conflict tries again.
const (
	maxBackoff      = time.Second
	maxConflictTime = 2 * time.Minute
)

// A Signer edits keyspaces through one proxy. It is safe for concurrent use.
type Signer struct {
	keys   *Keys
	client *client.Client
	turns  *sync.Map        // keyspace.ID to a chan struct{} that holds one edit at a time
	opened *sync.Map        // keyspace.ID to the *dnssec.Zone that last signed it
	now    func() time.Time // the clock of DNSSEC
	after  []keyspace.Ref
}

// New returns a signer. With nil keys it can only read. Otherwise they become a
// keyring of the client, so that it reads this owner's private keyspaces.
func New(keys *Keys, client *client.Client) *Signer {
	if keys != nil && client != nil {
		client.AddKeyring(keys)
	}
	return &Signer{keys: keys, client: client, turns: new(sync.Map), opened: new(sync.Map), now: time.Now}
}

// A Result says what an edit did, or what a plan would do.
type Result struct {
	Name     string // the zone's origin, or the plain keyspace's name
	Keyspace keyspace.ID
	Version  uint64 // after the edit; for a plan, the version that it starts from
	Changed  bool
	Warnings []string

	// The rest is set for DNS edits only.
	Serial  uint32 // after the edit
	Diff    Diff
	Created bool // the zone was not served before
	Skipped bool // see [ApplyOptions.SkipUnchanged]
	// StartsSigning says that the edit turns DNSSEC signing on.
	StartsSigning bool
	// Ignored is, for a plan, how many of the file's records signing replaces.
	Ignored int
}

// A target is a keyspace that can be edited.
type target struct {
	name      string
	key       holding
	admission uint64         // a directory version that admits it
	unwritten bool           // just admitted, so the first attempt need not read
	level     keyspace.Level // at which it is read; the change is refused if that was too weak
}
