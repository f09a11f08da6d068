package once

import (
	"crypto/sha256"
	"encoding/binary"
	"maps"
	"slices"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

// Dynamic updates come by the thousand, so one entry holds all those of a change. Its key goes on
// with their latest expiry and the first one's ID. Its value is each one's ID and rcode.
const (
	updatesPrefix = prefix + "u"
	updateSize    = len(UpdateID{}) + 1
	maxPerEntry   = 4096

	// maxStoredUpdates is five minutes of 13,000 updates a second. Beyond it the oldest go early.
	maxStoredUpdates = 1 << 22
	// maxUnstoredUpdates bounds those that changed nothing, and wait for a change to carry them.
	maxUnstoredUpdates = 1 << 16
	// maxPrunedEntries keeps the change that prunes small.
	maxPrunedEntries = 64
)

var updatesSpan = keyspace.Prefix([]byte(updatesPrefix))

// An UpdateID is the same for all copies of a dynamic update, however they travel.
type UpdateID [15]byte

// An Update is a dynamic update (RFC 2136) that is signed with TSIG.
type Update struct {
	ID UpdateID
	// Expires is when its signature stops being accepted.
	Expires time.Time
}

// NewUpdate identifies an update by its key's canonical name and its whole MAC.
func NewUpdate(key string, mac []byte, expires time.Time) Update {
	hash := sha256.Sum256(slices.Concat([]byte(key), []byte{0}, mac))
	return Update{UpdateID(hash[:]), expires}
}

// An Outcome is how an update was answered.
type Outcome struct {
	Expires int64 // Unix time
	Rcode   uint8
}

// Outcomes are those of some updates.
type Outcomes map[UpdateID]Outcome

// Updates indexes the outcomes that a zone holds. The zero value is ready to use.
//
// An update that changes nothing makes no change. Its outcome is stored by the next change.
type Updates struct {
	tree     keyspace.Tree
	stored   map[UpdateID]uint8
	unstored Outcomes
}

// Sync makes the index that of a whole tree, at the cost of what has changed since the last.
func (u *Updates) Sync(tree keyspace.Tree) {
	if u.stored == nil {
		u.stored, u.unstored = map[UpdateID]uint8{}, Outcomes{}
		entries, _ := tree.Scan(updatesSpan) // the tree is whole
		for _, value := range entries {
			u.index(value)
		}
		u.tree = tree
	}
	var added [][]byte
	for e := range keyspace.Diff(u.tree, tree) {
		if !updatesSpan.Contains(e.Key) {
			continue
		}
		old, _, _ := u.tree.Get(e.Key)
		for ; len(old) >= updateSize; old = old[updateSize:] {
			delete(u.stored, UpdateID(old))
		}
		added = append(added, e.Value)
	}
	for _, value := range added {
		u.index(value)
	}
	u.tree = tree
}

func (u *Updates) index(value []byte) {
	for ; len(value) >= updateSize; value = value[updateSize:] {
		u.stored[UpdateID(value)] = value[updateSize-1]
		delete(u.unstored, UpdateID(value))
	}
}

// Find returns the rcode that an update has had, if any.
func (u *Updates) Find(id UpdateID) (rcode uint8, found bool) {
	if rcode, found := u.stored[id]; found {
		return rcode, true
	}
	outcome, found := u.unstored[id]
	return outcome.Rcode, found
}

// Remember keeps outcomes that came without a change.
func (u *Updates) Remember(outcomes Outcomes, now time.Time) {
	if len(u.unstored)+len(outcomes) > maxUnstoredUpdates {
		u.forgetOlderHalf(now)
	}
	maps.Copy(u.unstored, outcomes)
}

func (u *Updates) forgetOlderHalf(now time.Time) {
	expiries := []int64{now.Unix()}
	for _, outcome := range u.unstored {
		expiries = append(expiries, outcome.Expires)
	}
	slices.Sort(expiries)
	median := expiries[len(expiries)/2]
	maps.DeleteFunc(u.unstored, func(_ UpdateID, o Outcome) bool { return o.Expires <= median })
}

// Store returns the edits that store outcomes with those that were remembered, and prune the expired.
func (u *Updates) Store(outcomes Outcomes, now time.Time) []keyspace.Edit {
	maps.DeleteFunc(u.unstored, func(_ UpdateID, o Outcome) bool { return o.Expires < now.Unix() })
	all := maps.Clone(u.unstored)
	maps.Copy(all, outcomes)
	edits := u.prune(now)
	for ids := range slices.Chunk(slices.Collect(maps.Keys(all)), maxPerEntry) {
		var expires int64
		value := make([]byte, 0, len(ids)*updateSize)
		for _, id := range ids {
			value = append(append(value, id[:]...), all[id].Rcode)
			expires = max(expires, all[id].Expires)
		}
		key := append(binary.BigEndian.AppendUint64([]byte(updatesPrefix), uint64(expires)), ids[0][:]...)
		edits = append(edits, keyspace.Edit{Key: key, Value: value})
	}
	return edits
}

func (u *Updates) prune(now time.Time) (edits []keyspace.Edit) {
	entries, _ := u.tree.Scan(updatesSpan) // the tree is whole
	left := len(u.stored)
	for key, value := range entries {
		expired := parseNumber(key[len(updatesPrefix):]) < uint64(now.Unix())
		if !expired && left < maxStoredUpdates || len(edits) == maxPrunedEntries {
			break
		}
		edits = append(edits, keyspace.Edit{Key: key, Delete: true})
		left -= len(value) / updateSize
	}
	return edits
}
