package virtual

import (
	"encoding/binary"
	"errors"
	"io"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
	"github.com/loko-dns/loko/traces/internal/scene"
)

// A state stands for a keyspace, of which only the version and size matter.
type state struct {
	number uint64
	size   int64
	// logged is the size of all updates so far.
	logged int64
}

// An update overwrites part of whatever state it finds.
type update struct {
	serial uint64
	size   int64
}

type (
	node    = overlay.Node[state, update]
	message = overlay.Message[state, update]
)

func (s state) after(u update) state { return state{s.number + 1, s.size, s.logged + u.size} }

func firstState(k scene.Keyspace) state { return state{number: 1, size: k.Size} }

func idOf[T int | uint64](index T) (id overlay.ID) {
	binary.BigEndian.PutUint64(id[:], uint64(index)+1)
	return id
}

func indexOf(id overlay.ID) int { return int(binary.BigEndian.Uint64(id[:]) - 1) }

// objects is the [overlay.Type]. Nothing fails in a replay, so histories never
// fork and need no hash.
type objects struct{ policy keyspace.Policy }

func (objects) Empty(overlay.ID) state                 { return state{} }
func (objects) Apply(s state, u update) (state, error) { return s.after(u), nil }
func (objects) Succeeds(_, _ state) error              { return nil }

func (objects) Identify(u update) (overlay.Hash, int64) { return overlay.Hash(idOf(u.serial)), u.size }

func (o objects) Describe(s state) overlay.Traits {
	return overlay.Traits{
		Version:     overlay.Version{Number: s.number},
		Size:        s.size,
		Everywhere:  s.number > 0 && o.policy.Replicas == keyspace.ReplicasAll,
		HostCommits: s.number > 0 && o.policy.Durability == keyspace.DurabilityLocal,
	}
}

// A sizer measures messages by their real encoding. It is both the writer and the
// [overlay.Codec], so that states and updates count without being written.
type sizer struct {
	bytes int64
	// whole is how many of them are a whole state.
	whole int64
}

var errWriteOnly = errors.New("a sizer decodes nothing")

func (s *sizer) measure(m message) (uint64, error) {
	*s = sizer{}
	err := m.Encode(s, s)
	return uint64(s.bytes), err
}

func (s *sizer) Write(b []byte) (int, error) {
	s.bytes += int64(len(b))
	return len(b), nil
}

func (s *sizer) WriteState(_ io.Writer, whole state) error {
	s.bytes += whole.size
	s.whole = whole.size
	return nil
}

func (s *sizer) WriteUpdate(_ io.Writer, u update) error {
	s.bytes += u.size
	return nil
}

func (*sizer) ReadState(io.Reader, overlay.ID) (state, error)   { return state{}, errWriteOnly }
func (*sizer) ReadUpdate(io.Reader, overlay.ID) (update, error) { return update{}, errWriteOnly }
