package browse

import (
	"slices"

	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/keyspace"
)

const (
	// PageVersions is how many versions a page of history has.
	PageVersions   = 10
	maxDifferences = 20
)

// A Change is what one version changed.
type Change struct {
	Version uint64 `json:"version"`
	// TimeMillis is when the owner signed, in Unix time by the owner's clock.
	TimeMillis  int64        `json:"time_ms"`
	Key         uint64       `json:"key"` // the number of the working key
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

// ChangeOf describes a revision.
func ChangeOf(r revision.Revision) Change {
	head := r.Change.Head()
	c := Change{
		Version:     head.Version,
		TimeMillis:  head.Time.UnixMilli(),
		Key:         head.Signer.Number,
		Differences: []Difference{},
	}
	i := 0
	for edit := range r.Change.Edits() {
		if len(c.Differences) == maxDifferences {
			break
		}
		if isShown(edit.Key) {
			old, next := side(r.Inverse[i]), side(edit)
			if d := (Difference{old.without(next), next.without(old)}); d != (Difference{}) {
				c.Differences = append(c.Differences, d)
			}
		}
		i++
	}
	c.Omitted = len(r.Inverse) - len(c.Differences)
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
