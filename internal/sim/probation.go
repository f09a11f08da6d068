package sim

import (
	"slices"

	"github.com/loko-dns/loko/overlay"
)

// longestProbation is in leases: the longest term, served again after a change of parent.
const longestProbation = 2*16 + recovery

func (w *world) noteProbation(record overlay.Probation) {
	w.log("%v has %v on probation for %v: %t",
		w.proxyOf(record.Parent), w.proxyOf(record.Proxy), record.Term, record.Active)
	if record.Active {
		w.probations++
	}
}

// onProbation reports whether any proxy knows of a probation.
func (w *world) onProbation() bool {
	return slices.ContainsFunc(w.proxies, func(p *proxy) bool {
		return p.node != nil && len(p.node.Status().Probations) > 0
	})
}

// awaitProbations demands, of a tree whose faults are over, that every probation ends.
func (w *world) awaitProbations() {
	for leases := 0; w.onProbation() && w.failure == nil; leases++ {
		if leases > longestProbation {
			w.fail("with no faults left, a probation has lasted %d leases", leases)
		}
		w.runFor(w.config.Lease)
	}
}
