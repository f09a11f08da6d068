package engine

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// An update is a change, and perhaps the state that it is known to lead to.
type update struct {
	change *keyspace.Change
	result *keyspace.State
}

// bulkChange is the size from which applying a change would hold up heartbeats.
const bulkChange = 256 << 10

// prepare does the hashing for a large change, off the engine's goroutine.
func (e *Engine) prepare(c *keyspace.Change) update {
	u := update{change: c}
	if c.Size() >= bulkChange {
		u.result, _ = e.Held(c.Head().Keyspace).Apply(c) // if it fails, Apply will say why
	}
	return u
}

func steps(changes []*keyspace.Change) (steps []overlay.Step[update]) {
	for _, c := range changes {
		from := overlay.Version{Number: c.Head().Version - 1, History: overlay.Hash(c.Head().Previous)}
		steps = append(steps, overlay.Step[update]{From: from, Update: update{change: c}})
	}
	return steps
}

// objects describes the keyspaces of one tree to the overlay.
type objects struct{ directory keyspace.ID }

func (objects) Empty(id overlay.ID) *keyspace.State { return keyspace.Empty(keyspace.ID(id)) }

func (o objects) Describe(s *keyspace.State) overlay.Traits {
	t := overlay.Traits{
		Version: overlay.Version{Number: s.Version(), History: overlay.Hash(s.History())},
		Size:    s.Tree().Size(),
	}
	if s.Version() == 0 {
		return t
	}
	// Every proxy needs the directory and the members to know whom to talk to.
	_, isMember, _ := s.Tree().Get(keyspace.MemberSpan().From)
	if isMember || s.ID() == o.directory {
		t.Anchored, t.Everywhere = true, true
		return t
	}
	policy, _ := s.Policy() // the state is whole
	t.Everywhere = policy.Replicas == keyspace.ReplicasAll
	t.HostCommits = policy.Durability == keyspace.DurabilityLocal
	return t
}

func (objects) Apply(s *keyspace.State, u update) (*keyspace.State, error) {
	if u.result != nil && u.result.Version() == s.Version()+1 && u.result.Succeeds(s) == nil {
		return u.result, nil
	}
	if head := u.change.Head(); head.Version == s.Version() && head.History() == s.History() {
		return nil, overlay.ErrApplied
	}
	next, err := s.Apply(u.change)
	return next, refusal(err)
}

func (objects) Identify(u update) (overlay.Hash, int64) {
	return overlay.Hash(u.change.Head().History()), int64(u.change.Size())
}

func (objects) Succeeds(later, held *keyspace.State) error { return later.Succeeds(held) }

// A codec carries keyspaces over a link.
type codec struct{ engine *Engine }

func (codec) WriteState(w io.Writer, s *keyspace.State) error {
	if _, err := w.Write([]byte{byte(min(s.Version(), 1))}); err != nil || s.Version() == 0 {
		return err
	}
	_, err := s.WriteTo(w)
	return err
}

func (codec) ReadState(r io.Reader, id overlay.ID) (*keyspace.State, error) {
	var signed [1]byte
	if _, err := io.ReadFull(r, signed[:]); err != nil || signed[0] == 0 {
		return keyspace.Empty(keyspace.ID(id)), err
	}
	return keyspace.ReadState(r, keyspace.ID(id))
}

func (codec) WriteUpdate(w io.Writer, u update) error {
	_, err := u.change.WriteTo(w)
	return err
}

func (c codec) ReadUpdate(r io.Reader, id overlay.ID) (update, error) {
	change, err := keyspace.ReadChange(r, func(h keyspace.Head) error {
		if h.Keyspace != keyspace.ID(id) {
			return fmt.Errorf("%w: a change to %s came as one to %s", keyspace.ErrForged, h.Keyspace, keyspace.ID(id))
		}
		return nil
	})
	if err != nil {
		return update{}, err
	}
	return c.engine.prepare(change), nil
}

// causes numbers, from 1, the reasons for a refusal. New ones go at the end.
var causes = []error{
	keyspace.ErrConflict, keyspace.ErrForged, keyspace.ErrRetired, keyspace.ErrUnsupported,
	keyspace.ErrMalformed, keyspace.ErrTooLarge, keyspace.ErrNotAdmitted,
}

// refusal puts an error in the form that crosses the tree.
func refusal(err error) error {
	if err == nil {
		return nil
	}
	cause := slices.IndexFunc(causes, func(cause error) bool { return errors.Is(err, cause) })
	return &overlay.Refusal{Code: uint8(cause + 1), Reason: err.Error()}
}

// A refused is a refusal that has its cause back.
type refused struct {
	*overlay.Refusal
	cause error
}

func (r refused) Unwrap() []error { return []error{r.Refusal, r.cause} }

func withCause(err error) error {
	if r, ok := errors.AsType[*overlay.Refusal](err); ok && r.Code > 0 && int(r.Code) <= len(causes) {
		return refused{r, causes[r.Code-1]}
	}
	return err
}
