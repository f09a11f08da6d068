package sim

import (
	"encoding/binary"
	"errors"
	"io"
	"slices"

	"github.com/loko-dns/loko/overlay"
)

// A mode is an object's policy.
type mode uint8

const (
	onDemand mode = iota
	everywhere
	hostCommitted
	// anchored is everywhere and never migrates, like the directory.
	anchored
)

// traits are the rest of an object's policy, and what its last update came with.
type traits uint8

const (
	// confined objects may be hosted only in allowedRegion.
	confined traits = 1 << iota
	// lagBounded objects allow a bounded read to lack maxMissed updates.
	lagBounded
	joint

	allowedRegion = "east"
	maxMissed     = 2
)

// A need is a version that an update must follow.
type need struct {
	object  uint8
	version uint32
}

// A state stands for a keyspace. Its history names all the updates in it.
type state struct {
	number, history uint64
	value           uint64 // of the last update
	mode            mode
	traits          traits
}

// An update is appended to whatever state it finds or, if it is conditional,
// only to the one whose history it names, as a keyspace's changes are.
type update struct {
	value       uint64
	mode        mode
	conditional bool
	onto        uint64
	traits      traits
	needs       need
}

type (
	node    = overlay.Node[state, update]
	message = overlay.Message[state, update]
)

func numbered(n uint64) (id [32]byte) {
	binary.BigEndian.PutUint64(id[:], n)
	return id
}

// A ledger is the objects' [overlay.Type] and [overlay.Codec]. It remembers what
// each state was made from.
type ledger struct {
	// Both are by history: previous has the state before, and named the state itself.
	previous, named map[uint64]state
	size            int64 // of every state
}

var (
	errConflict = &overlay.Refusal{Code: 1, Reason: "the update names another state"}
	errStranger = errors.New("the state does not descend from the one held")
)

func (ledger) Empty(overlay.ID) state { return state{} }

func (l ledger) Describe(s state) overlay.Traits {
	t := overlay.Traits{
		Version:    overlay.Version{Number: s.number, History: numbered(s.history)},
		Size:       l.size,
		Everywhere: s.mode == everywhere || s.mode == anchored, HostCommits: s.mode == hostCommitted,
		Anchored: s.mode == anchored,
		Joint:    s.traits&joint != 0,
	}
	if s.traits&confined != 0 {
		t.Regions = allowedRegion
	}
	if s.traits&lagBounded != 0 {
		t.MaxMissed = maxMissed
	}
	return t
}

func (l ledger) Apply(s state, u update) (state, error) {
	if u.conditional && u.onto != s.history {
		return s, errConflict
	}
	const golden = 0x9e3779b97f4a7c15
	history := (s.history ^ s.history>>29 + u.value) * golden
	l.previous[history] = s
	l.named[history] = state{s.number + 1, history, u.value, u.mode, u.traits}
	return l.named[history], nil
}

func needsOf(updates []update) ([]overlay.Mark, error) {
	if n := updates[0].needs; n.object != 0 {
		return []overlay.Mark{
			{Object: numbered(uint64(n.object)), Version: overlay.Version{Number: uint64(n.version)}},
		}, nil
	}
	return nil, nil
}

// Identify passes some updates off as large, so that polls are declined.
func (ledger) Identify(u update) (overlay.Hash, int64) {
	if u.value%largeEvery == 0 {
		return numbered(u.value), largeSize
	}
	return numbered(u.value), recordSize
}

// Succeeds is as blind across a gap as a signature is.
func (l ledger) Succeeds(later, held state) error {
	if later.number == held.number+1 && !l.descends(later, held) {
		return errStranger
	}
	return nil
}

// descends reports whether a state is another, or follows from it.
func (l ledger) descends(later, earlier state) bool {
	for later.number > earlier.number {
		later = l.previous[later.history]
	}
	return later == earlier
}

// log returns the values of the updates in a state, oldest first.
func (l ledger) log(s state) []uint64 {
	var values []uint64
	for ; s.number > 0; s = l.previous[s.history] {
		values = append(values, s.value)
	}
	slices.Reverse(values)
	return values
}

// States and updates are both encoded as a record of four numbers.
type record [4]uint64

const recordSize = 32

const largeEvery, largeSize = 13, 20 << 10

func (r record) write(w io.Writer) error    { return binary.Write(w, binary.BigEndian, r[:]) }
func (r *record) read(from io.Reader) error { return binary.Read(from, binary.BigEndian, r[:]) }

func (ledger) WriteState(w io.Writer, s state) error {
	return record{s.number, s.history, s.value, uint64(s.mode) | uint64(s.traits)<<8}.write(w)
}

func (ledger) ReadState(from io.Reader, _ overlay.ID) (state, error) {
	var r record
	err := r.read(from)
	return state{r[0], r[1], r[2], mode(r[3]), traits(r[3] >> 8)}, err
}

func (ledger) WriteUpdate(w io.Writer, u update) error {
	flags := uint64(u.mode) | uint64(u.traits)<<8 | uint64(u.needs.object)<<16 | uint64(u.needs.version)<<32
	r := record{u.value, flags, 0, u.onto}
	if u.conditional {
		r[2] = 1
	}
	return r.write(w)
}

func (ledger) ReadUpdate(from io.Reader, _ overlay.ID) (update, error) {
	var r record
	err := r.read(from)
	return update{
		r[0], mode(r[1]), r[2] == 1, r[3], traits(r[1] >> 8), need{uint8(r[1] >> 16), uint32(r[1] >> 32)},
	}, err
}
