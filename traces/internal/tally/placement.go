package tally

// Placement is what a replay with prices measured. Costs are for a month at the
// replay's pace.
type Placement struct {
	// Cost is that of hosting, and of the messages between proxies. It leaves out
	// heartbeats, and the whole keyspaces that they send, which cost CopyCost.
	Cost     float64 `json:"cost"`
	CopyCost float64 `json:"copy_cost"`
	// Distance is the mean number of links from an operation to its keyspace's host.
	Distance float64 `json:"distance"`
	// Solves counts those of all proxies. OverBudget of them could only cut costs.
	Solves     uint64  `json:"solves"`
	OverBudget uint64  `json:"over_budget"`
	WorstGap   float64 `json:"worst_gap"`
	// Forbidden counts the times that a keyspace came to a host that may not have it.
	Forbidden uint64 `json:"forbidden"`
	// Global is nil unless the replay is small.
	Global *Global `json:"global,omitempty"`
}

// Global is the best placement that never changes, found with hindsight for the
// whole tree and the whole budget.
type Global struct {
	Distance   float64 `json:"distance"`
	Cost       float64 `json:"cost"`
	Gap        float64 `json:"gap"`
	OverBudget bool    `json:"over_budget"`
}

// OverBudgetShare is the share of solves that found no way to keep to the budget.
func (p Placement) OverBudgetShare() float64 { return ratio(p.OverBudget, p.Solves) }
