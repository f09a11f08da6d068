package keyspace

import "errors"

// Limits, in bytes. They are part of the format: every proxy must agree on
// which changes are valid.
const (
	MaxKeySize    = 1 << 10
	MaxValueSize  = 1 << 20
	MaxChangeSize = 1 << 30
	// MaxTreeSize bounds the sum of a keyspace's encoded entries.
	MaxTreeSize = 16 << 30
)

var (
	// ErrPruned means that a partial tree lacks what was asked of it.
	ErrPruned = errors.New("the proof does not cover this key")
	// ErrConflict means that a change was made for another version.
	ErrConflict = errors.New("the change does not follow the current version")
	// ErrForged means that a signature or a hash does not match.
	ErrForged = errors.New("not what the owner signed")
	// ErrRetired means that a later working key has replaced the one that signed.
	ErrRetired = errors.New("the signing key has been retired")
	// ErrMalformed means that bytes are not in this package's encoding.
	ErrMalformed = errors.New("malformed keyspace data")
	// ErrTooLarge means that one of the limits was passed.
	ErrTooLarge = errors.New("too large")
	// ErrUnsupported means that the data needs a later release.
	ErrUnsupported = errors.New("made by a later release: upgrade loko")
	// ErrPremature means that a change follows a version that is not committed.
	ErrPremature = errors.New("a version that the change must follow is not committed")
	// ErrNotJoint means that keyspaces cannot be changed or read together as asked.
	ErrNotJoint = errors.New("the keyspaces cannot be taken together")
	// ErrNotAdmitted means that the directory does not list a keyspace.
	ErrNotAdmitted = errors.New("the operator has not admitted this keyspace")
)
