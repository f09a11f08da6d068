package overlay

import (
	"bytes"
	"io"
)

// An ID names an object or a proxy.
type ID [32]byte

func compareIDs(a, b ID) int { return bytes.Compare(a[:], b[:]) }

// A Hash identifies an update or a history.
type Hash [32]byte

// A Version names one state of an object. Number counts the updates applied so
// far, and History tells apart two states that claim the same number.
type Version struct {
	Number  uint64
	History Hash
}

// is reports whether both versions name one state. Every object has just one
// state before its first update, whatever history its Type gives that.
func (v Version) is(other Version) bool {
	return v == other || v.Number == 0 && other.Number == 0
}

// Traits is what the overlay knows about a state.
type Traits struct {
	Version Version
	// Size is about the length of the encoded state, in bytes.
	Size int64
	// Everywhere subscribes every proxy. Otherwise each subscribes on demand.
	Everywhere bool
	// HostCommits lets the host acknowledge an update once it and its parent
	// have it on disk, ahead of the root. Such an object has no subscribers, and
	// loses its last updates if they are cut off on their way to the root.
	HostCommits bool
	// Anchored keeps the object hosted at the root. It must be the same in all
	// versions but the empty one. A new proxy is sent anchored objects first.
	Anchored bool
	// Joint says that the update which made this state may be committed only in a
	// [Transaction] that [Config.AdmitAll] has passed.
	Joint bool
	// Regions lists, with commas, the only regions that may host the object. The
	// empty list allows all.
	Regions string
	// MaxMissed, unless it is zero, is how many acknowledged updates a [Bounded]
	// read may lack.
	MaxMissed uint64
}

// A Type describes the shared objects, whose states are of type S and whose
// updates are of type U. Both are immutable, and every method is deterministic.
type Type[S, U any] interface {
	// Empty returns an object's state at version 0.
	Empty(ID) S
	Describe(S) Traits
	// Apply returns the state that follows, whose version number is higher by
	// one. An error refuses the update: see [Refusal] and [ErrApplied].
	Apply(S, U) (S, error)
	// Identify returns a hash by which to recognise an update that is sent
	// again, and about the length of its encoding.
	Identify(U) (Hash, int64)
	// Succeeds returns an error if later, which a neighbour sent whole, cannot
	// be a descendant of held.
	Succeeds(later, held S) error
}

// A Codec encodes states and updates for a link. The Read methods verify what
// they return, and read no byte past its end.
type Codec[S, U any] interface {
	WriteState(io.Writer, S) error
	ReadState(io.Reader, ID) (S, error)
	WriteUpdate(io.Writer, U) error
	ReadUpdate(io.Reader, ID) (U, error)
}

// A Step is an update and the version that it was applied to.
type Step[U any] struct {
	From   Version
	Update U
}
