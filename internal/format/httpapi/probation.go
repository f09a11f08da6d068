package httpapi

import (
	"fmt"
	"slices"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

// A Probation names a proxy that has delayed writes, and so is given no lease.
type Probation struct {
	ID    keyspace.ID    `json:"id"`
	Name  string         `json:"name"`
	Cause ProbationCause `json:"cause"`
	// Parent names the proxy that reported it.
	Parent string `json:"parent"`
	// TermMillis is how long it must keep up, without a break, for the probation to end.
	TermMillis int64 `json:"term_ms"`
}

// A ProbationCause says how a proxy delayed writes.
type ProbationCause string

// The causes.
const (
	LinkLost    ProbationCause = "link_lost"
	Unconfirmed ProbationCause = "unconfirmed"
)

// Explain says why the proxy is on probation, and how that ends.
func (p Probation) Explain() string {
	why := "it crashed, froze or lost its link to"
	if p.Cause == Unconfirmed {
		why = "it confirmed changes late or never to"
	}
	return fmt.Sprintf("%s %s, and gets no lease until it has kept up for %v",
		why, p.Parent, time.Duration(p.TermMillis)*time.Millisecond)
}

// OnProbation reports whether the proxy is on probation itself.
func (s Status) OnProbation() bool {
	return slices.ContainsFunc(s.Probation, func(p Probation) bool { return p.ID == s.ID })
}
