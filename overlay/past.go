package overlay

import "slices"

// MaxMarks bounds what a [Past] lists.
const MaxMarks = 8

// A Mark names a version of an object. A zero History stands for any.
type Mark struct {
	Object  ID
	Version Version
}

// supersedes reports whether the mark is later than another, or names what that leaves open.
func (m Mark) supersedes(other Mark) bool {
	same := m.Version.Number == other.Version.Number
	return m.Version.Number > other.Version.Number || same && other.Version.History == (Hash{})
}

// A Past is what a client has seen. It lists only the nearest versions: all that
// a version depends on was settled before it was committed, so a copy that was
// current at any time since then has it.
type Past struct {
	// Marks has the latest version of each object, most recently seen last.
	Marks []Mark
	// Unlisted says that marks were dropped for room, and Settled that those have
	// since reached every subscriber.
	Unlisted, Settled bool
}

// With returns the past that has also seen some versions.
func (p Past) With(marks ...Mark) Past {
	p.Marks = append(make([]Mark, 0, len(p.Marks)+len(marks)), p.Marks...)
	for _, m := range marks {
		if i := slices.IndexFunc(p.Marks, func(old Mark) bool { return old.Object == m.Object }); i >= 0 {
			if old := p.Marks[i]; old.supersedes(m) {
				m = old
			}
			p.Marks = slices.Delete(p.Marks, i, i+1)
		}
		if m.Version.Number > 0 {
			p.Marks = append(p.Marks, m)
		}
	}
	if extra := len(p.Marks) - MaxMarks; extra > 0 {
		p.Marks = p.Marks[extra:]
		p.Unlisted = true
	}
	return p
}

// Merge returns the past that has seen both.
func (p Past) Merge(other Past) Past {
	p.Unlisted, p.Settled = p.Unlisted || other.Unlisted, p.Settled || other.Settled
	return p.With(other.Marks...)
}

// AfterRead returns what is left of the past once [Node.ReadAfter] has succeeded.
// Add the version that was read.
func (p Past) AfterRead() Past {
	if p.Unlisted {
		return Past{Settled: true}
	}
	return p
}
