package overlay

import "io"

// An Arbiter lets a tree find forks and heal them. A fork arises when a root
// loses updates and then commits others, while some proxy still holds the first.
// The root's branch wins, and a proxy leaves its own only on the root's word.
type Arbiter[S any] interface {
	// Restored reports whether a state of the root is as a restore left it. Only
	// then does the root take a later one whose descent nobody can show.
	Restored(S) bool
	// Sign returns the root's word that whoever holds one version may give it up
	// for another. It has at most 256 bytes.
	Sign(object ID, lost, kept Version) []byte
	// Check returns an error unless a word, said to be that of a root, lets this
	// proxy give up one state for another.
	Check(word []byte, root ID, lost, kept S) error
}

// A LineageCodec is the [Codec] of a link of revision 3, on which a whole state
// travels with the steps that led to it. Their updates need only be enough to
// show that, and are never applied.
type LineageCodec[S, U any] interface {
	Codec[S, U]
	// WriteLineage writes the steps to a state, as far back toward the version
	// numbered since as it can. Steps that the disk may lack are among unsaved,
	// which can also hold some of another branch.
	WriteLineage(w io.Writer, state S, since uint64, unsaved []Step[U]) error
	// ReadLineage returns them oldest first, having verified that they lead to state.
	ReadLineage(r io.Reader, state S) ([]Step[U], error)
}

// A Fork is news of an object's branches, for the caller to log.
type Fork[S any] struct {
	Kind   ForkKind
	Object ID
	// Own is the version that this proxy held, and Other the one that it was shown.
	Own, Other Version
	// Lost is the state that has lost, for [ForkLeft] and [ForkRefused]. It may
	// hold acknowledged updates, so keep it before carrying out any later Writes.
	Lost S
	// Kept takes its place, for [ForkLeft].
	Kept S
	// Proxy is set for [ForkReported], and Err for [ForkStuck].
	Proxy ID
	Err   error
}

// A ForkKind says what became of two versions that may not share a branch.
type ForkKind uint8

// The kinds of [Fork].
const (
	// ForkFound means that the parent is on another branch. The copy is not
	// current until the root has ruled.
	ForkFound ForkKind = iota + 1
	// ForkLeft means that this proxy has changed to the root's branch.
	ForkLeft
	// ForkStuck means that it cannot, and will ask again.
	ForkStuck
	// ForkRefused means that this proxy is the root, and has kept its own branch.
	ForkRefused
	// ForkReported means that this proxy is the root, and another has left a branch.
	ForkReported
	// ForkUnchecked means that a later state was taken with no proof of its descent.
	ForkUnchecked
)

func (c *core[S, U]) report(r *replica[S, U], f Fork[S]) {
	f.Object = r.id
	f.Own = r.Version
	c.out.Forks = append(c.out.Forks, f)
}

// countFork counts each lost version once, however often it is met.
func (c *core[S, U]) countFork(r *replica[S, U], lost Version) {
	if r.lastFork != lost {
		r.lastFork = lost
		c.counters.Forks++
	}
}

func (c *core[S, U]) reportUnchecked(r *replica[S, U], taken Version) {
	c.counters.UncheckedGaps++
	c.report(r, Fork[S]{Kind: ForkUnchecked, Other: taken})
}
