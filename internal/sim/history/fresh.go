package history

import (
	"maps"
	"slices"
)

// checkFreshness demands that a fresh read sees every update acknowledged
// before its call, and a bounded one those acknowledged Bound before that.
func (o *object) checkFreshness() error {
	missed := o.firstBeyond(o.updates)
	for _, r := range o.readsAt(Fresh, Bounded) {
		since := r.Call
		if r.Kind == Bounded {
			since -= r.Bound
		}
		if u := missed[r.version]; u.Return < since {
			return violated(Freshness, "%v missed %v", r, u)
		}
		if u := missed[min(r.version+r.MaxMissed, len(o.updates))]; r.MaxMissed > 0 && u.Return < r.Call {
			return violated(BoundedLag, "%v missed %d updates, up to %v", r, u.version-r.version, u)
		}
	}
	return nil
}

// checkMonotonicity demands that a fresh or local read sees no less than any
// read that its proxy answered before, at whatever level.
func (o *object) checkMonotonicity() error {
	byProxy := map[int][]event{}
	for _, r := range o.reads {
		byProxy[r.Proxy] = append(byProxy[r.Proxy], r)
	}
	for _, proxy := range slices.Sorted(maps.Keys(byProxy)) {
		newer := o.firstBeyond(byProxy[proxy])
		for _, r := range byProxy[proxy] {
			if earlier := newer[r.version]; (r.Kind == Fresh || r.Kind == Local) && earlier.Return < r.Call {
				return violated(Monotonicity, "%v saw less than %v", r, earlier)
			}
		}
	}
	return nil
}
