// Package edit describes a change that somebody wants made to a keyspace.
//
// Only a working key makes a head. Whoever has none is an editor: it signs an [Edit]
// with its own [Key], any proxy passes that to a signer, and the signer answers with a
// [Verdict]. A key holder makes the same edits, and applies them itself.
//
// Package grant says whether an editor may make an edit, package once keeps an edit
// from applying twice, and package author records who made each change.
// docs/reference/formats.md sets out the encodings.
package edit

import (
	"errors"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

// Why an edit was not applied. One that is forged or malformed has the errors of package keyspace.
var (
	ErrNotGranted   = errors.New("not granted")
	ErrExpired      = errors.New("the edit is out of date")
	ErrMisdirected  = errors.New("the edit is misdirected")
	ErrRepeated     = errors.New("an edit applies only once")
	ErrPrecondition = errors.New("the data has changed")
	ErrInvalid      = errors.New("the edit cannot be applied")
	ErrTooMany      = errors.New("too many recent edits")
	ErrNoSigner     = errors.New("no signer")
)

const (
	// Lifetime is how long an editor's edit stays valid.
	Lifetime = 5 * time.Minute
	// MaxLifetime is the most that a signer allows, which leaves room for clocks that are minutes apart.
	MaxLifetime = 15 * time.Minute
	// MaxSize bounds the conditions and operations of a signed edit.
	MaxSize = 64 << 20
)

// An Edit is some operations, to be done all or none if its conditions hold.
type Edit struct {
	Message string
	// Source names the file that the edit came from, if it did.
	Source     string
	Conditions []Condition
	Ops        []Op
}

// A Condition says what the author saw of an RRset or an entry. A key with type 0
// stands for all the RRsets at its name.
type Condition struct {
	Key    []byte
	Digest keyspace.Hash
}

// An Op changes one RRset or entry. Key and Value are as the keyspace stores them,
// without signatures.
type Op struct {
	Kind       Kind
	Key, Value []byte
	// KeepTTL lets an RRset that exists keep its TTL through [Set] and [Add].
	KeepTTL bool
}

// A Kind says what an [Op] does.
type Kind uint8

// The kinds are numbered on the wire, so new ones go at the end.
const (
	// Put stores an RRset or a plain entry exactly as it is given.
	Put Kind = iota + 1
	// Delete removes an RRset or a plain entry.
	Delete
	// Set makes records the only ones of their RRset, which keeps the spelling of its name.
	Set
	// Add puts records beside those of their RRset.
	Add
	// Remove takes records out of their RRset.
	Remove
	// Merge names a source and its author, for the two kinds below. Package base encodes all three.
	Merge
	// Remember puts an RRset in the source's base, or takes it out.
	Remember
	// See is Remember for an RRset that the author may not change.
	See

	endOfKinds
)

// Storing returns the operations that have the effect of a keyspace's edits.
func Storing(edits ...keyspace.Edit) []Op {
	ops := make([]Op, len(edits))
	for i, e := range edits {
		ops[i] = Op{Kind: Put, Key: e.Key, Value: e.Value}
		if e.Delete {
			ops[i] = Op{Kind: Delete, Key: e.Key}
		}
	}
	return ops
}
