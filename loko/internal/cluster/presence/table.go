package presence

import (
	"slices"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

// maxRuns is how many runs of one proxy are remembered.
const maxRuns = 4

// A table holds the last notice of each proxy's latest runs, the latest first.
type table map[keyspace.ID][]notice

// add reports whether a notice was news.
func (t table) add(n notice) bool {
	runs := slices.Clone(t[n.Proxy])
	if i := slices.IndexFunc(runs, func(held notice) bool { return held.Run == n.Run }); i < 0 {
		runs = append(runs, n)
	} else if latestFirst(n, runs[i]) < 0 {
		runs[i] = n
	} else {
		return false
	}
	slices.SortFunc(runs, latestFirst)
	if len(runs) > maxRuns {
		// A copy that keeps restarting must not push out the run that acts.
		oldest := maxRuns
		if slices.IndexFunc(runs, isActive) == oldest {
			oldest--
		}
		runs = slices.Delete(runs, oldest, oldest+1)
	}
	t[n.Proxy] = runs
	return t.has(n)
}

func isActive(n notice) bool { return n.Standing == active }

func (t table) has(n notice) bool {
	return slices.ContainsFunc(t[n.Proxy], func(held notice) bool { return held.hash == n.hash })
}

// current returns the notice that says where a proxy is.
func (t table) current(id keyspace.ID) (notice, bool) {
	if i := slices.IndexFunc(t[id], isActive); i >= 0 {
		return t[id][i], true
	}
	return notice{}, false
}

// digest is the same for tables with the same notices.
func (t table) digest() (sum uint64) {
	for _, runs := range t {
		for _, n := range runs {
			sum ^= n.hash
		}
	}
	return sum
}

func (t table) all() (notices []notice) {
	for _, runs := range t {
		notices = append(notices, runs...)
	}
	return notices
}

// copies returns the addresses of a proxy's live copies by rank, or nil if it has only one.
func (t table) copies(id keyspace.ID, now time.Duration) (addresses []string) {
	runs := t[id]
	// A notice is fresh to whoever has just heard it, however old. But the active run
	// has outlived all those before the notice in which it has no twin.
	if i := slices.IndexFunc(runs, isActive); i >= 0 && !runs[i].Cloned {
		runs = runs[:i]
	}
	live := slices.DeleteFunc(slices.Clone(runs), func(n notice) bool { return !n.Cloned || !n.fresh(now) })
	if len(live) < 2 {
		return nil
	}
	slices.SortFunc(live, byRank)
	for _, n := range live {
		address := n.Overlay
		alike := func(other notice) bool { return other.Overlay == n.Overlay && other.Source != n.Source }
		if n.Source != "" && slices.ContainsFunc(live, alike) {
			address += " (calling from " + n.Source + ")"
		}
		// A copy that has just restarted has two fresh runs.
		if len(live) == 2 || !slices.Contains(addresses, address) {
			addresses = append(addresses, address)
		}
	}
	if len(addresses) == 1 {
		addresses = append(addresses, addresses[0])
	}
	return addresses
}
