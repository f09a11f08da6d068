package sim

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/loko-dns/loko/internal/sim/history"
	"github.com/loko-dns/loko/overlay"
)

// branchKept is a promise that only the simulator can check.
const branchKept history.Promise = "a branch that loses is kept"

const allHeads = math.MaxUint64

// branching is what a world knows of forks.
type branching struct {
	// keptHeads is how far back a proxy can show the way to a state.
	keptHeads uint64
	// kept has the states that proxies have saved as lost branches, and unchecked
	// the versions that they left without proof.
	kept      []state
	unchecked []state
	// unkept is the first branch to be dropped in silence. The run goes on, since
	// it may turn out to have lost more than that.
	unkept error

	restores, branchesLeft int
}

func (w *world) noteFork(p *proxy, f overlay.Fork[state]) {
	w.log("%v reports fork of kind %d in %s: it has version %d, and met %d", p, f.Kind, nameOf(f.Object),
		f.Own.Number, f.Other.Number)
	switch f.Kind {
	case overlay.ForkLeft:
		w.branchesLeft++
		w.kept = append(w.kept, f.Lost)
	case overlay.ForkUnchecked:
		if w.keptHeads == allHeads {
			w.fail("%v took a state of %s without proof, though no head is gone", p, nameOf(f.Object))
		}
		w.unchecked = append(w.unchecked, w.ledger.named[binary.BigEndian.Uint64(f.Own.History[:])])
	case overlay.ForkStuck:
		w.fail("%v cannot follow the root's word: %w", p, f.Err)
	}
	lostAtHost := f.Lost.mode == hostCommitted || f.Kind == overlay.ForkReported
	if w.restores == 0 && !lostAtHost && f.Kind != overlay.ForkUnchecked {
		w.fail("%v reports a fork in %s, but the root has lost nothing", p, nameOf(f.Object))
	}
}

// checkBranch objects if a proxy's copy changes to another branch unannounced.
func (w *world) checkBranch(p *proxy, next overlay.Copy[state]) {
	old := p.copies[next.Object].State
	if next.Evicted || w.ledger.descends(next.State, old) {
		return
	}
	// A state that is installed and replaced within one write is never shown.
	covers := func(lost state) bool { return w.ledger.descends(lost, old) }
	if !slices.ContainsFunc(w.kept, covers) && !slices.ContainsFunc(w.unchecked, covers) {
		detail := fmt.Sprintf("%v went from %v to %v of %s", p, old, next.State, nameOf(next.Object))
		w.unkept = cmp.Or[error](w.unkept, &history.Violation{Promise: branchKept, Detail: detail})
	}
}

// An arbiter signs with a proxy's name.
type arbiter struct{ *proxy }

func (a arbiter) Restored(s state) bool { return slices.Contains(a.restored, s) }

func (a arbiter) Sign(_ overlay.ID, lost, kept overlay.Version) []byte {
	return word(a.id(), lost, kept)
}

func (a arbiter) Check(given []byte, root overlay.ID, lost, kept state) error {
	l := a.world.ledger
	if !bytes.Equal(given, word(root, l.Describe(lost).Version, l.Describe(kept).Version)) {
		return errors.New("the word is another's, or for other versions")
	}
	return nil
}

func word(root overlay.ID, lost, kept overlay.Version) []byte {
	return slices.Concat(root[:8], lost.History[:8], kept.History[:8])
}

// A lineageCodec shows no more of a state's past than a proxy would have kept.
type lineageCodec struct {
	ledger
	limit uint64
}

func (c lineageCodec) WriteLineage(w io.Writer, s state, _ uint64, _ []overlay.Step[update]) error {
	return record{min(s.number, c.limit)}.write(w)
}

func (c lineageCodec) ReadLineage(from io.Reader, s state) (steps []overlay.Step[update], _ error) {
	var count record
	err := count.read(from)
	for range count[0] {
		before := c.previous[s.history]
		steps = append(steps, overlay.Step[update]{From: c.Describe(before).Version, Update: update{value: s.value}})
		s = before
	}
	slices.Reverse(steps)
	return steps, err
}
