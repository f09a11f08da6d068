package history

import (
	"slices"
	"time"

	"github.com/anishathalye/porcupine"
)

// A register is the sequential specification's state: a version, and how many
// reads have seen it.
type register struct{ version, reads int }

// checkLinearizability has Porcupine order the updates and linearizable reads.
func (o *object) checkLinearizability(timeout time.Duration) error {
	reads := o.readsAt(Linearizable)
	readsOf := make([]int, len(o.updates)+1)
	for _, r := range reads {
		readsOf[r.version]++
	}
	model := porcupine.Model{
		Init: func() any { return register{} },
		Step: func(state, input, _ any) (bool, any) {
			s, e := state.(register), input.(*event)
			if e.Kind != Update {
				return e.version == s.version, register{s.version, s.reads + 1}
			}
			// A version never comes back, so an order that leaves one of its reads
			// for later is doomed. Saying so here spares an exponential search.
			return e.version == s.version+1 && s.reads == readsOf[s.version], register{version: e.version}
		},
	}
	events := slices.Concat(o.updates, reads)
	ops := make([]porcupine.Operation, len(events))
	for i, e := range events {
		ops[i] = porcupine.Operation{Input: &events[i], Call: int64(e.Call), Return: int64(e.Return)}
	}
	switch porcupine.CheckOperationsTimeout(model, ops, timeout) {
	case porcupine.Ok:
		return nil
	case porcupine.Unknown:
		return violated(Linearizability, "Porcupine did not decide %s within %v", o.name, timeout)
	}
	newer := o.firstBeyond(events)
	for _, e := range events {
		if earlier := newer[e.version]; earlier.Return < e.Call {
			return violated(Linearizability, "%v is ordered before %v", e, earlier)
		}
	}
	return violated(Linearizability, "Porcupine found no order for %s", o.name)
}
