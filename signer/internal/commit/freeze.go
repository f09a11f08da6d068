package commit

import (
	"errors"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/keyspace"
)

// ErrMoving means that a zone takes no change, since it is being copied to another keyspace.
var ErrMoving = errors.New("the zone is moving to another keyspace")

// MovingSpan is that of the note that freezes a keyspace.
var MovingSpan = keyspace.Key([]byte("smoving"))

// NoteSpans returns what every change must read.
func NoteSpans() []keyspace.Span { return []keyspace.Span{author.Span(), MovingSpan} }

// Freeze returns the edit after which a keyspace takes no change but one to that note.
func Freeze(successor keyspace.ID) keyspace.Edit {
	return keyspace.Edit{Key: MovingSpan.From, Value: successor[:]}
}

// Thaw returns the edit that undoes [Freeze].
func Thaw() keyspace.Edit { return keyspace.Edit{Key: MovingSpan.From, Delete: true} }

func (p Proposal) checkNotFrozen() error {
	_, frozen, err := p.State.Tree().Get(MovingSpan.From)
	if !frozen || slices.ContainsFunc(p.Edits, func(e keyspace.Edit) bool { return MovingSpan.Contains(e.Key) }) {
		return err
	}
	return fmt.Errorf("%w: %s takes no change until `loko zone move` has ended, or is run with --cancel",
		ErrMoving, p.Target.Name)
}
