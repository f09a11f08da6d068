package history

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"
)

const forever time.Duration = math.MaxInt64

// An event is an operation that took effect, and the version that it made or saw.
type event struct {
	Op
	version int
}

// An object is one object's part of a history.
type object struct {
	name string
	// updates[v-1] made version v. One whose outcome is unknown never returns.
	updates []event
	// reads were answered, and failedReads were not. Both are in order of call.
	reads       []event
	failedReads []Op
}

// resolve splits a history by object, and gives each operation its version.
func resolve(h History) ([]*object, error) {
	byObject := map[string][]Op{}
	for name := range h.Logs {
		byObject[name] = nil
	}
	for _, op := range h.Ops {
		byObject[op.Object] = append(byObject[op.Object], op)
	}
	var objects []*object
	for _, name := range slices.Sorted(maps.Keys(byObject)) {
		ops := byObject[name]
		slices.SortStableFunc(ops, func(a, b Op) int { return cmp.Compare(a.Call, b.Call) })
		o := &object{name: name}
		versions, err := o.placeUpdates(ops, h.Logs[name])
		if err == nil {
			err = o.placeReads(ops, versions)
		}
		if err != nil {
			return nil, err
		}
		objects = append(objects, o)
	}
	return objects, nil
}

// lost stands for the version of an update that was lost, and was allowed to be.
const lost = -1

// placeUpdates returns the version that each value names.
func (o *object) placeUpdates(ops []Op, log []uint64) (map[uint64]int, error) {
	versions := map[uint64]int{0: 0}
	for i, value := range log {
		if _, seen := versions[value]; seen {
			return nil, violated(Integrity, "%s holds update %d twice", o.name, value)
		}
		versions[value] = i + 1
	}
	o.updates = make([]event, len(log))
	for _, op := range ops {
		if op.Kind != Update {
			continue
		}
		switch version, held := versions[op.Value]; {
		case op.Outcome == Failed:
		case version > 0:
			if op.Outcome == Unknown {
				op.Return = forever
			}
			o.updates[version-1] = event{op, version}
		case !held && op.MayBeLost:
			versions[op.Value] = lost
		case op.Outcome == OK:
			return nil, violated(Durability, "%v is not in the final log", op)
		}
	}
	for i, u := range o.updates {
		if u.version == 0 {
			return nil, violated(Integrity, "%s holds update %d, which was refused or never sent", o.name, log[i])
		}
	}
	return versions, nil
}

func (o *object) placeReads(ops []Op, versions map[uint64]int) error {
	for _, op := range ops {
		switch version, known := versions[op.Value]; {
		case op.Kind == Update:
		case op.Outcome != OK:
			o.failedReads = append(o.failedReads, op)
		case !known:
			return violated(Integrity, "%v saw an update that is not in the final log", op)
		case version == lost:
		case version > 0 && op.Return < o.updates[version-1].Call:
			return violated(Integrity, "%v returned before %v", op, o.updates[version-1])
		default:
			o.reads = append(o.reads, event{op, version})
		}
	}
	return nil
}

// readsAt returns the answered reads of some levels, in order of call.
func (o *object) readsAt(levels ...Kind) []event {
	var reads []event
	for _, r := range o.reads {
		if slices.Contains(levels, r.Kind) {
			reads = append(reads, r)
		}
	}
	return reads
}

// firstBeyond returns, for each version, the first of the events to return
// with a later one. Where there is none, its Return is forever.
func (o *object) firstBeyond(events []event) []event {
	first := slices.Repeat([]event{{Op: Op{Return: forever}}}, len(o.updates)+1)
	for _, e := range events {
		if e.version > 0 && e.Return < first[e.version-1].Return {
			first[e.version-1] = e
		}
	}
	for v := len(first) - 2; v >= 0; v-- {
		if first[v+1].Return < first[v].Return {
			first[v] = first[v+1]
		}
	}
	return first
}
