package history

import (
	"iter"
	"slices"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/keyspace"
)

// A Step is one version that a query lists.
type Step struct {
	Head, Parent keyspace.Head
	// Change is nil if it is too large to send.
	Change *keyspace.Change
	// Before and After hold the keys that the change edits or, without it, the query's spans.
	Before, After keyspace.Tree
}

// Edits yields the step's edits in spans, each after its inverse. With no spans it yields all of Change.
func (s Step) Edits(spans []keyspace.Span) iter.Seq2[keyspace.Edit, keyspace.Edit] {
	return func(yield func(old, next keyspace.Edit) bool) {
		for key := range s.keys(spans) {
			if !yield(restoring(s.Before, key), restoring(s.After, key)) {
				return
			}
		}
	}
}

func (s Step) keys(spans []keyspace.Span) iter.Seq[[]byte] {
	if s.Change == nil {
		return differingKeys(s.Before, s.After, disjoint(spans))
	}
	wanted := Selection{spans: disjoint(spans)}
	return func(yield func([]byte) bool) {
		for e := range s.Change.Edits() {
			if (len(spans) == 0 || wanted.find(e.Key) >= 0) && !yield(e.Key) {
				return
			}
		}
	}
}

// differingKeys yields in order the keys whose entries differ, in those spans that both trees hold.
func differingKeys(a, b keyspace.Tree, spans []keyspace.Span) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for _, span := range spans {
			first, errA := excerpt(a, span)
			second, errB := excerpt(b, span)
			if errA != nil || errB != nil {
				continue
			}
			for e := range keyspace.Diff(first, second) {
				if !yield(e.Key) {
					return
				}
			}
		}
	}
}

// excerpt returns a whole tree with the entries of a span.
func excerpt(tree keyspace.Tree, span keyspace.Span) (keyspace.Tree, error) {
	entries, err := tree.Scan(span)
	if err != nil {
		return keyspace.Tree{}, err
	}
	var edits []keyspace.Edit
	for key, value := range entries {
		edits = append(edits, keyspace.Edit{Key: key, Value: value})
	}
	return keyspace.Tree{}.Apply(edits)
}

// restoring returns the edit that gives a key the value that a tree is known to hold.
func restoring(tree keyspace.Tree, key []byte) keyspace.Edit {
	value, exists, _ := tree.Get(key)
	return keyspace.Edit{Key: key, Value: value, Delete: !exists}
}

// Credits returns who made the change, if it says.
func (s Step) Credits() author.Credits {
	if s.Change != nil {
		return author.Of(s.Change).Credits
	}
	// An earlier release leaves the last note in place, so only a new one counts.
	for _, next := range s.Edits([]keyspace.Span{author.Span()}) {
		note, _ := author.Parse(next.Value) // one that cannot be read names nobody
		return note.Credits
	}
	return nil
}

// CreditsIn returns those of [Step.Credits] that account for what changed in spans, or all if there are none.
func (s Step) CreditsIn(spans []keyspace.Span) author.Credits {
	credits := s.Credits()
	if len(spans) == 0 {
		return credits
	}
	return slices.DeleteFunc(credits, func(c author.Credit) bool {
		for old, next := range s.Edits(spans) {
			if c.Wrote(next.Key) && !Same(old, next) {
				return false
			}
		}
		return true
	})
}
