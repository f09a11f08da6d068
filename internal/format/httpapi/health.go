package httpapi

import (
	"time"

	"github.com/loko-dns/loko/keyspace"
)

const (
	// HealthPath has a proxy ask every member how it is, and answers with [Health].
	HealthPath = "/v1/health"
	// HealthTimeout is how long a member has to answer.
	HealthTimeout = 4 * time.Second
	// MaxNamed bounds each list of keyspaces in a member's [Condition].
	MaxNamed = 100
)

// Health is what the members of a tree say of themselves. Nothing in it is signed.
type Health struct {
	// Self is the proxy that asked them.
	Self    keyspace.ID    `json:"self"`
	Removed bool           `json:"removed,omitempty"` // from the tree, by the operator
	Zones   int            `json:"zones"`
	Members []MemberHealth `json:"members"`
	// Roots is the root group that the directory asks for, and Voters those who vote in it,
	// if its leader says.
	Roots  []keyspace.ID `json:"roots,omitempty"`
	Voters []keyspace.ID `json:"voters,omitempty"`
	// Probation is as in [Status].
	Probation []Probation `json:"probation,omitempty"`
}

// A Reach says how a question to a member ended.
type Reach string

// The ways in which it can.
const (
	Answered Reach = "answered"
	TimedOut Reach = "timed_out"
	Failed   Reach = "failed"
	// Unsupported is for a release that takes no questions.
	Unsupported Reach = "unsupported"
)

// MemberHealth is one member's answer, or why there is none.
type MemberHealth struct {
	Peer
	Reach  Reach  `json:"reach"`
	Error  string `json:"error,omitempty"`
	Root   bool   `json:"root"`
	Leased bool   `json:"leased"`
	// Earlier says that its release gives no condition, but for its first five expiries.
	Earlier bool `json:"earlier,omitempty"`
	Condition
}

// A Condition is what a member knows to be wrong.
type Condition struct {
	Damage string `json:"damage,omitempty"` // as in [Status]
	// NotVoting is as in [Status] too.
	NotVoting string `json:"not_voting,omitempty"`
	Disk      string `json:"disk,omitempty"` // likewise
	// Expiring has the served zones whose signatures expire within a week, soonest first.
	Expiring     []Expiry `json:"expiring,omitempty"`
	MoreExpiring int      `json:"more_expiring,omitempty"`
	// Unattended, from the root, names the keyspaces that have an editor and no signer.
	Unattended     []string `json:"unattended,omitempty"`
	MoreUnattended int      `json:"more_unattended,omitempty"`
	// Premature has the served zones with signatures that are not valid yet.
	Premature     []Inception `json:"premature,omitempty"`
	MorePremature int         `json:"more_premature,omitempty"`
	// FailingFollows, from the root, has the followed zones that no signer keeps current.
	FailingFollows     []Follow `json:"failing_follows,omitempty"`
	MoreFailingFollows int      `json:"more_failing_follows,omitempty"`
	// FailingAliases, from the root, has the zones with an ALIAS that no signer keeps resolved.
	FailingAliases     []Follow `json:"failing_aliases,omitempty"`
	MoreFailingAliases int      `json:"more_failing_aliases,omitempty"`
	// Clones is as in [Status].
	Clones []Clone `json:"clones,omitempty"`
}

// An Expiry is when a zone's DNSSEC signatures begin to expire.
type Expiry struct {
	Name string    `json:"name"`
	Time time.Time `json:"time"`
}

// An Inception is when all of a zone's DNSSEC signatures are valid.
type Inception Expiry
