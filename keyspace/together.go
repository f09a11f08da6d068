package keyspace

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
)

// Limits on what one head names.
const (
	// MaxTogether bounds the changes of a transaction.
	MaxTogether = 32
	MaxAfter    = 32
)

// The types of a head's extensions. Both are even: a proxy that only passes a
// change on need not know them.
const (
	afterExtension    = 2
	togetherExtension = 4

	togetherContext = "loko transaction\x00"
)

// A Ref names a version of a keyspace. A zero History stands for any.
type Ref struct {
	Keyspace ID     `json:"keyspace"`
	Version  uint64 `json:"version"`
	History  Hash   `json:"history"`
}

// Ref returns the name of the head's version.
func (h Head) Ref() Ref { return Ref{h.Keyspace, h.Version, h.History()} }

// After returns the versions that had to be visible everywhere before this one.
func (h Head) After() []Ref {
	refs, _ := parseRefs(h.extension(afterExtension)) // checked with the signature
	return refs
}

// Together returns the versions of the transaction that made this one, itself
// included, without their histories. It is nil for a change made alone.
func (h Head) Together() []Ref {
	data := h.extension(togetherExtension)
	refs, _ := parseRefs(data[min(len(data), len(Hash{})):])
	return refs
}

// Joint reports whether the head names other keyspaces, in [Head.After] or [Head.Together].
func (h Head) Joint() bool {
	return h.extensions != "" && len(h.extension(afterExtension))+len(h.extension(togetherExtension)) > 0
}

// A Draft is a change that is yet to be signed. Its first fields are as for [State.Sign].
type Draft struct {
	State   *State
	Key     SigningKey
	Edits   []Edit
	Options SignOptions
	// After names versions of other keyspaces that must be visible first.
	After []Ref
}

// SignAll signs changes to different keyspaces so that each is valid only with
// all the others. It returns them in order, with the states that they lead to.
func SignAll(drafts ...Draft) (changes []*Change, states []*State, err error) {
	if len(drafts) > MaxTogether {
		return nil, nil, fmt.Errorf("%w: a transaction has at most %d changes, not %d",
			ErrTooLarge, MaxTogether, len(drafts))
	}
	trees := make([]Tree, len(drafts))
	changes, states = make([]*Change, len(drafts)), make([]*State, len(drafts))
	for i, d := range drafts {
		if changes[i], trees[i], err = d.State.draft(d.Key, d.Edits, d.Options); err != nil {
			return nil, nil, err
		}
	}
	together, err := togetherData(changes)
	if err != nil {
		return nil, nil, err
	}
	for i, d := range drafts {
		after := appendExtension(nil, afterExtension, appendRefs(nil, d.After))
		changes[i].head.extensions = string(appendExtension(after, togetherExtension, together))
		if states[i], err = d.State.finish(d.Key, changes[i], trees[i]); err != nil {
			return nil, nil, err
		}
		if err := d.checkJoint(states[i]); err != nil {
			return nil, nil, err
		}
	}
	return changes, states, nil
}

// checkJoint refuses what the root would.
func (d Draft) checkJoint(next *State) error {
	local := d.State.policy.Durability == DurabilityLocal || next.policy.Durability == DurabilityLocal
	switch id := next.ID(); {
	case len(d.After) > MaxAfter:
		return fmt.Errorf("%w: a change follows at most %d versions, not %d", ErrTooLarge, MaxAfter, len(d.After))
	case slices.ContainsFunc(d.After, func(r Ref) bool { return r.Keyspace == id }):
		return fmt.Errorf("a change to %s follows its own versions already: name only those of other keyspaces", id)
	case next.head.Joint() && local:
		return fmt.Errorf(
			"%w: %s has durability=local, so the root does not order its changes: set durability=root first",
			ErrNotJoint, id)
	}
	return nil
}

// togetherData returns the extension that binds changes: a hash of what each does
// and to which state, then their versions. A lone change has none.
func togetherData(changes []*Change) ([]byte, error) {
	if len(changes) < 2 {
		return nil, nil
	}
	sorted := slices.SortedFunc(slices.Values(changes), func(a, b *Change) int {
		return bytes.Compare(a.head.Keyspace[:], b.head.Keyspace[:])
	})
	var refs []Ref
	var effects []byte
	for i, c := range sorted {
		h := &c.head
		if i > 0 && h.Keyspace == refs[i-1].Keyspace {
			return nil, fmt.Errorf("%w: a transaction changes keyspace %s twice: make the edits one change",
				ErrMalformed, h.Keyspace)
		}
		refs = append(refs, Ref{Keyspace: h.Keyspace, Version: h.Version})
		effects = append(append(append(effects, h.Previous[:]...), h.Edits[:]...), h.Root[:]...)
	}
	digest := hashOf(togetherContext, append(appendRefs(nil, refs), effects...))
	return appendRefs(digest[:], refs), nil
}

// CheckTogether returns an error unless changes are all the parts of one
// transaction, or one change that is part of none.
func CheckTogether(changes ...*Change) error {
	want, err := togetherData(changes)
	if err != nil {
		return err
	}
	for _, c := range changes {
		if !bytes.Equal(c.head.extension(togetherExtension), want) {
			return fmt.Errorf("%w: the change to %s was signed as one of %d, and not with these %d: "+
				"send a transaction whole, and by itself",
				ErrForged, c.head.Keyspace, max(len(c.head.Together()), 1), len(changes))
		}
	}
	return nil
}

const refSize = len(ID{}) + 8 + len(Hash{})

func appendRefs(b []byte, refs []Ref) []byte {
	for _, r := range refs {
		b = append(binary.BigEndian.AppendUint64(append(b, r.Keyspace[:]...), r.Version), r.History[:]...)
	}
	return b
}

func parseRefs(b []byte) (refs []Ref, ok bool) {
	if len(b)%refSize != 0 || len(b) > max(MaxTogether, MaxAfter)*refSize {
		return nil, false
	}
	for r := range slices.Chunk(b, refSize) {
		refs = append(refs, Ref{ID(r), binary.BigEndian.Uint64(r[len(ID{}):]), Hash(r[len(ID{})+8:])})
	}
	return refs, true
}
