package keyspace

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"time"
	"weak"
)

// A State is one version of a keyspace: a verified head, and all or part of the
// tree that it signs.
type State struct {
	head    Head
	history Hash
	tree    Tree

	policy    Policy
	policyErr error
}

// Empty returns a keyspace as it is before its first change.
func Empty(id ID) *State { return &State{head: Head{Keyspace: id}, policy: DefaultPolicy()} }

func newState(head Head, tree Tree) (*State, error) {
	if tree.Root() != head.Root {
		return nil, fmt.Errorf("%w: the entries do not match the head of version %d", ErrForged, head.Version)
	}
	s := &State{head: head, history: head.History(), tree: tree}
	s.policy, s.policyErr = readPolicy(tree)
	if s.policyErr != nil && !errors.Is(s.policyErr, ErrPruned) {
		return nil, s.policyErr
	}
	return s, nil
}

// ID returns the keyspace's name.
func (s *State) ID() ID { return s.head.Keyspace }

// Version returns how many changes have been applied.
func (s *State) Version() uint64 { return s.head.Version }

// Head returns the signed head. At version 0 only its Keyspace is set.
func (s *State) Head() Head { return s.head }

// History returns the head's history hash.
func (s *State) History() Hash { return s.history }

// Tree returns the entries.
func (s *State) Tree() Tree { return s.tree }

// Policy returns the owner's policy. It fails only with [ErrPruned].
func (s *State) Policy() (Policy, error) { return s.policy, s.policyErr }

// Apply returns the state after a change, which must have been made for this
// very version and must give the root that it claims.
func (s *State) Apply(c *Change) (*State, error) {
	if err := s.checkNext(&c.head); err != nil {
		return nil, err
	}
	tree, err := s.tree.apply(c.edits.split(c.count))
	if err != nil {
		return nil, err
	}
	return newState(c.head, tree)
}

// Rewind returns the state of an earlier head, given the edits that lead back to
// its tree. It checks the head's signature and root, but not that s descends from it.
func (s *State) Rewind(head Head, edits []Edit) (*State, error) {
	if head.Keyspace != s.ID() {
		return nil, fmt.Errorf("%w: the head is of keyspace %s, not %s", ErrForged, head.Keyspace, s.ID())
	}
	if err := head.verify(); err != nil {
		return nil, err
	}
	tree, err := s.tree.Apply(edits)
	if err != nil {
		return nil, err
	}
	return newState(head, tree)
}

func (s *State) checkNext(h *Head) error {
	if err := s.checkSigner(h); err != nil {
		return err
	}
	switch {
	case h.Version != s.Version()+1:
		return fmt.Errorf("%w: it was made for version %d, and the keyspace is at %d",
			ErrConflict, h.Version-1, s.Version())
	case h.Previous != s.history:
		return fmt.Errorf("%w: it was made for another history of version %d", ErrConflict, s.Version())
	}
	return nil
}

// checkSigner reports whether h's key may sign a version after this one.
func (s *State) checkSigner(h *Head) error {
	if h.Keyspace != s.ID() {
		return fmt.Errorf("%w: the key is of keyspace %s, not %s", ErrForged, h.Keyspace, s.ID())
	}
	now, next := &s.head.Signer, &h.Signer
	if s.Version() > 0 && (next.Number < now.Number || next.Number == now.Number && next.Key != now.Key) {
		return fmt.Errorf("%w: it has number %d, and another key with number %d signs now",
			ErrRetired, next.Number, now.Number)
	}
	return nil
}

// Succeeds returns an error if s cannot be a later version than earlier. When
// there are versions between the two, it can go by their keys alone.
func (s *State) Succeeds(earlier *State) error {
	switch {
	case s.Version() == earlier.Version()+1:
		return earlier.checkNext(&s.head)
	case s.Version() <= earlier.Version():
		return fmt.Errorf("%w: version %d is not later than %d", ErrConflict, s.Version(), earlier.Version())
	}
	return earlier.checkSigner(&s.head)
}

// SignOptions holds the fields of a [Head] that are the signer's to give.
type SignOptions struct {
	Time      time.Time
	Admission uint64
}

// Sign returns the change that applies edits as [Tree.Apply] does, and the
// state that it leads to.
func (s *State) Sign(key SigningKey, edits []Edit, o SignOptions) (*Change, *State, error) {
	changes, states, err := SignAll(Draft{State: s, Key: key, Edits: edits, Options: o})
	if err != nil {
		return nil, nil, err
	}
	return changes[0], states[0], nil
}

// draft returns a change whose head is not yet signed, and the tree that it makes.
func (s *State) draft(key SigningKey, edits []Edit, o SignOptions) (*Change, Tree, error) {
	head := Head{
		Keyspace: key.id, Version: s.Version() + 1, Previous: s.history,
		Time: time.UnixMilli(o.Time.UnixMilli()).UTC(), Admission: o.Admission, Signer: key.certificate,
	}
	if err := s.checkSigner(&head); err != nil {
		return nil, Tree{}, err
	}
	r, err := newRun(edits)
	if err != nil {
		return nil, Tree{}, err
	}
	if len(r) > MaxChangeSize {
		return nil, Tree{}, fmt.Errorf("%w: the change has %d bytes, and the limit is %d",
			ErrTooLarge, len(r), MaxChangeSize)
	}
	members := r.split(len(edits))
	count := len(members)
	tree, err := s.tree.apply(members)
	if err != nil {
		return nil, Tree{}, err
	}
	head.Root, head.Edits = tree.Root(), hashOf(editsContext, r)
	return &Change{head: head, edits: r, count: count}, tree, nil
}

// finish signs a drafted change, and returns its state.
func (s *State) finish(key SigningKey, c *Change, tree Tree) (*State, error) {
	copy(c.head.signature[:], ed25519.Sign(key.private, c.head.message()))
	next, err := newState(c.head, tree)
	if err != nil {
		return nil, err
	}
	if next.policyErr == nil && next.policy != s.policy {
		if err := next.policy.checkContract(); err != nil {
			return nil, fmt.Errorf("%w: policy: %w", ErrMalformed, err)
		}
	}
	if !tree.partial() {
		c.made = weak.Make(next)
	}
	return next, nil
}
