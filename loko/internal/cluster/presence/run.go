package presence

import (
	"crypto/ed25519"
	"slices"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

const (
	// beat is how often a twin signs again.
	beat = time.Second
	// twinSilence is how long a twin goes unheard before it is taken to have stopped.
	twinSilence = 6 * beat
)

// A run is this process's side of the rules between twins. It has no clock, lock or socket.
type run struct {
	tree     keyspace.ID
	key      ed25519.PrivateKey
	progress func() Progress
	// draft is what the next notice will say, and last the latest that was signed.
	draft claim
	last  notice
	// yieldedAt is when it stopped being active, or zero.
	yieldedAt time.Duration
	// contested is set while a twin has yet to stand aside. The draft's progress then
	// stays as it is, so that both come to compare the same numbers.
	contested bool
	// met holds the live twins that have been reported as a [Conflict].
	met []runID
}

// A Conflict is a meeting with a twin that acts for the proxy, or has just done so.
type Conflict uint8

// The kinds of conflict, the graver last.
const (
	noConflict Conflict = iota
	// Overlapped means that both have acted, and this run goes on.
	Overlapped
	// Outranked means that this run stands aside.
	Outranked
)

// others returns the notices of the proxy's other runs.
func (r *run) others(t table) []notice {
	return slices.DeleteFunc(slices.Clone(t[r.draft.Proxy]), func(n notice) bool { return n.Run == r.draft.Run })
}

// twins returns the other runs that have heard of this one, and still run.
func (r *run) twins(t table, now time.Duration) []notice {
	return slices.DeleteFunc(r.others(t), func(n notice) bool {
		return !n.fresh(now) || !slices.Contains(n.Seen, r.draft.Run)
	})
}

func (r *run) outranked(t table, now time.Duration) bool {
	return slices.ContainsFunc(r.twins(t, now), func(n notice) bool { return byRank(n, notice{claim: r.draft}) < 0 })
}

// review acts on the table. It returns a notice to add to it, if there is something new to say.
func (r *run) review(t table, now time.Duration) (_ notice, signed bool, conflict Conflict) {
	contested := slices.ContainsFunc(r.twins(t, now), func(n notice) bool { return n.Standing != aside })
	if !r.contested && (contested || r.hasNews(t, now)) {
		r.draft.Progress = r.progress()
	}
	r.contested = contested
	conflict = r.meetTwins(t, now)
	r.draft.Cloned = len(r.twins(t, now)) > 0
	r.draft.Yielded = r.yieldedAt != 0 && now-r.yieldedAt < twinSilence
	if !r.hasNews(t, now) {
		return notice{}, false, conflict
	}
	r.draft.Seen = nil
	for _, n := range r.others(t) {
		r.draft.Seen = append(r.draft.Seen, n.Run)
		r.draft.Sequence = max(r.draft.Sequence, n.Sequence)
	}
	r.draft.Sequence++
	r.last = r.draft.sign(r.tree, r.key)
	r.last.heard = now
	return r.last, true, conflict
}

func (r *run) meetTwins(t table, now time.Duration) (conflict Conflict) {
	if r.draft.Standing != aside && r.outranked(t, now) {
		if r.draft.Standing == active {
			r.yieldedAt = now
		}
		r.draft.Standing = aside
		return Outranked
	}
	var met []runID
	for _, n := range r.twins(t, now) {
		if r.draft.Standing != active || !isActive(n) && !n.Yielded {
			continue
		}
		met = append(met, n.Run)
		if !slices.Contains(r.met, n.Run) {
			conflict = Overlapped
		}
	}
	r.met = met
	return conflict
}

func (r *run) hasNews(t table, now time.Duration) bool {
	draft, last := r.draft, r.last
	if last.signed == nil || draft.Standing != last.Standing || draft.Cloned != last.Cloned {
		return true
	}
	if draft.Record != last.Record || draft.Progress != last.Progress {
		return true
	}
	if (draft.Cloned || draft.Standing == aside) && now-last.heard >= beat {
		return true
	}
	return slices.ContainsFunc(r.others(t), func(n notice) bool {
		displaced := isActive(n) && isActive(last) && latestFirst(n, last) < 0
		return displaced || !slices.Contains(last.Seen, n.Run)
	})
}
