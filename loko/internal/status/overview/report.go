package overview

import (
	"bytes"
	"cmp"
	"errors"
	"iter"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
)

// Limits that keep a report within one call between proxies.
const (
	// MaxAsked bounds the keyspaces in a question.
	MaxAsked = 250
	// MaxMoved bounds [Report.Moved].
	MaxMoved    = 10_000
	maxExpiring = 5
	maxPolicy   = 512
)

// ErrEarlier means that a proxy's release takes no questions.
var ErrEarlier = errors.New("its release gives no account of itself")

// A Question is what one proxy asks of another.
type Question struct {
	Keyspaces []keyspace.ID `json:"keyspaces,omitempty"`
	// Measure also asks for what takes time to learn.
	Measure bool `json:"measure,omitempty"`
	// Health asks for [Report.Condition] and [Report.Voters] instead. Earlier releases ignore it.
	Health bool `json:"health,omitempty"`
	// WaitsWithin asks for [Report.Waits] instead, and for nothing else. They ignore that too.
	WaitsWithin time.Duration `json:"waits_within,omitempty"`
}

// A Report is the answer to a [Question].
type Report struct {
	Vitals
	Root     bool          `json:"root"`
	Path     []keyspace.ID `json:"path"` // from the root, as of the last lease
	Children []keyspace.ID `json:"children"`
	// Counters were read at Clock, which is the proxy's monotonic time.
	Clock    time.Duration     `json:"clock"`
	Counters map[string]uint64 `json:"counters"`
	// Holdings has each keyspace of the question, held or not.
	Holdings map[keyspace.ID]Holding `json:"holdings"`
	// Moved lists keyspaces that have left the root. The root lists all of them,
	// and another proxy those that it hosts. With TooMany, it is empty.
	Moved   []keyspace.ID `json:"moved"`
	TooMany bool          `json:"too_many,omitempty"`
	Measures

	Condition *httpapi.Condition `json:"condition,omitempty"`
	Voters    []keyspace.ID      `json:"voters,omitempty"` // of the root group
	Waits     *httpapi.Waits     `json:"waits,omitempty"`
}

// Measures answer [Question.Measure].
type Measures struct {
	// RoundTrip is the time to the proxy Toward, its parent, and back.
	Toward    keyspace.ID   `json:"toward,omitzero"`
	RoundTrip time.Duration `json:"round_trip,omitempty"`
	Expiring  []Expiry      `json:"expiring,omitempty"`
}

// A Holding is a proxy's copy of a keyspace.
type Holding struct {
	Edition
	Hosted     bool `json:"hosted,omitempty"`
	Subscribed bool `json:"subscribed,omitempty"`
}

// EditionOf describes a state. The name is the keyspace's in the directory.
func EditionOf(s *keyspace.State, name string) Edition {
	if s.Version() == 0 || s.Private() {
		return Edition{Version: s.Version(), Private: s.Private()}
	}
	policy, _ := s.Policy() // the state is whole
	e := Edition{
		Version: s.Version(),
		Policy:  policy.String(),
		Bytes:   s.Tree().Size(),
		Changed: printable(s.Head().Time),
	}
	if len(e.Policy) > maxPolicy {
		e.Policy = e.Policy[:maxPolicy] + "…"
	}
	expiry, _ := rrset.Expiry(s.Tree(), name, time.Now()) // a name that is no zone's has none
	e.SignaturesExpire = printable(expiry)
	return e
}

// printable drops a time that an owner has signed, but that JSON cannot say.
func printable(t time.Time) time.Time {
	t = t.UTC()
	if t.Year() < 0 || t.Year() > 9999 {
		return time.Time{}
	}
	return t
}

// Served yields the zones that DNS answers from, by qualified name: the public ones, and those of views.
func Served(d keyspace.Directory, held func(keyspace.ID) *keyspace.State) iter.Seq2[string, *keyspace.State] {
	return func(yield func(string, *keyspace.State) bool) {
		zones, _ := view.AllZones(d) // the directory is whole
		for name, id := range zones {
			s := held(id)
			if _, in := view.Split(name); in == view.Public && s.Private() {
				continue
			}
			if !yield(name, s) {
				return
			}
		}
	}
}

// Expiring returns the served zones whose signatures expire first.
func Expiring(d keyspace.Directory, held func(keyspace.ID) *keyspace.State) []Expiry {
	return soonest(Expiries(d, held))
}

// Expiries returns every signed zone that is served, the first to expire first.
func Expiries(d keyspace.Directory, held func(keyspace.ID) *keyspace.State) (all []Expiry) {
	now := time.Now()
	for name, s := range Served(d, held) {
		origin, _ := view.Split(name)
		if t, _ := rrset.Expiry(s.Tree(), origin, now); !printable(t).IsZero() {
			all = append(all, Expiry{s.ID(), name, t})
		}
	}
	slices.SortFunc(all, byTime)
	return all
}

func byTime(a, b Expiry) int {
	return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.Name, b.Name), bytes.Compare(a.Keyspace[:], b.Keyspace[:]))
}

// soonest returns the first few keyspaces to expire, each once.
func soonest(all []Expiry) []Expiry {
	slices.SortFunc(all, byTime)
	first := []Expiry{}
	for _, e := range all {
		same := func(f Expiry) bool { return f.Keyspace == e.Keyspace }
		if len(first) < maxExpiring && !slices.ContainsFunc(first, same) {
			first = append(first, e)
		}
	}
	return first
}
