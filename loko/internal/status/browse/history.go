package browse

import (
	"slices"

	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/keyspace"
)

const (
	// PageVersions is how many versions a page of history has.
	PageVersions   = 10
	maxDifferences = 20
	maxAuthors     = 20
)

// A Change is what one version changed.
type Change struct {
	Version uint64 `json:"version"`
	// TimeMillis is when the owner signed, in Unix time by the owner's clock.
	TimeMillis int64    `json:"time_ms"`
	Key        uint64   `json:"key"` // the number of the working key
	Authors    []Author `json:"authors"`
	// OtherAuthors counts those past the limit.
	OtherAuthors int `json:"other_authors,omitempty"`
	// Large says that the change is too large to list.
	Large       bool         `json:"large,omitempty"`
	Differences []Difference `json:"differences"`
	// Omitted counts the edits that are not among them: those past the limit, and
	// those of DNSSEC signatures, denial records and the signer's notes.
	Omitted int `json:"omitted"`
}

// A Difference has the values of one entry that went, and those that came.
type Difference struct {
	Removed *Entry `json:"removed,omitempty"`
	Added   *Entry `json:"added,omitempty"`
}

// An Author is one of those who asked for a change.
type Author struct {
	Kind    string `json:"kind"`
	Name    string `json:"name"`
	Message string `json:"message"`
	Source  string `json:"source"`
}

// ChangeOf describes a step or, if there are any spans, its part in them.
func ChangeOf(step history.Step, spans []keyspace.Span) Change {
	c := Change{
		Version:     step.Head.Version,
		TimeMillis:  step.Head.Time.UnixMilli(),
		Key:         step.Head.Signer.Number,
		Authors:     []Author{},
		Differences: []Difference{},
		Large:       step.Change == nil && len(spans) == 0,
	}
	credits := step.CreditsIn(spans)
	c.OtherAuthors = max(len(credits)-maxAuthors, 0)
	for _, credit := range credits[:len(credits)-c.OtherAuthors] {
		c.Authors = append(c.Authors, Author{credit.Kind.String(), credit.Name, credit.Message, credit.Source})
	}
	for before, after := range step.Edits(spans) {
		var d Difference
		if len(c.Differences) < maxDifferences && isShown(after.Key) {
			old, next := side(before), side(after)
			d = Difference{old.without(next), next.without(old)}
		}
		if d == (Difference{}) {
			c.Omitted++
		} else {
			c.Differences = append(c.Differences, d)
		}
	}
	return c
}

func side(e keyspace.Edit) Entry {
	if e.Delete {
		return Entry{}
	}
	return describe(e.Key, e.Value)
}

// without returns the values that other lacks, or nil if there are none. Under
// another TTL all differ, and so do binary and large values, which show only a size.
func (e Entry) without(other Entry) *Entry {
	sizeOnly := e.Type == "binary" || e.Type == "large"
	if e.Type == other.Type && !sizeOnly && (e.TTL == nil || *e.TTL == *other.TTL) {
		kept := slices.Sorted(slices.Values(other.Values))
		e.Values = slices.DeleteFunc(slices.Clone(e.Values), func(v string) bool {
			_, found := slices.BinarySearch(kept, v)
			return found
		})
	}
	if len(e.Values) == 0 {
		return nil
	}
	return new(e.shortened())
}
