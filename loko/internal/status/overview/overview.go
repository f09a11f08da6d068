// Package overview gathers what the members of a tree say of themselves, for
// the status page. It asks only while somebody looks. Nothing in it is signed.
package overview

import (
	"time"

	"github.com/loko-dns/loko/keyspace"
)

// An Overview is the tree as one proxy has heard of it.
type Overview struct {
	Tree keyspace.ID `json:"tree"`
	// Self is the proxy that gathered it, and Time that proxy's clock.
	Self    keyspace.ID `json:"self"`
	Time    time.Time   `json:"time"`
	Proxies []Proxy     `json:"proxies"`
	// Zones and Plain count the tree's keyspaces of each kind.
	Zones int `json:"zones"`
	Plain int `json:"plain"`
	// Unserved counts those of the Plain that are zones no more, or not yet.
	Unserved int `json:"unserved,omitempty"`
	// Keyspaces is one page, from Offset, of the Matched that the query chose.
	Matched   int        `json:"matched"`
	Offset    int        `json:"offset"`
	Keyspaces []Keyspace `json:"keyspaces"`
	Moves     []Move     `json:"moves"`    // newest first
	Expiring  []Expiry   `json:"expiring"` // soonest first
}

// A Contact says how the last question to a proxy ended.
type Contact string

// The kinds of contact.
const (
	Answering Contact = "answering"
	Awaited   Contact = "awaited" // it has been asked, and there is no recent answer yet
	Silent    Contact = "silent"
	Earlier   Contact = "earlier" // its release gives no report
)

// A Proxy is a member of the tree.
type Proxy struct {
	ID keyspace.ID `json:"id"`
	keyspace.Member
	Contact Contact `json:"contact"`
	Error   string  `json:"error,omitempty"` // why it is silent
	// Root and Parent are as it last said, or else as its neighbours say.
	Root      bool        `json:"root"`
	Parent    keyspace.ID `json:"parent,omitzero"`
	RootGroup bool        `json:"root_group"`
	// RoundTripMicros is the time to its parent and back, if that was measured.
	RoundTripMicros int64 `json:"round_trip_us,omitempty"`
	// Last is absent if it has never answered.
	Last *Answer `json:"last,omitempty"`
}

// An Answer is what a proxy said AgeMillis ago.
type Answer struct {
	AgeMillis int64 `json:"age_ms"`
	Vitals
	// Rates takes two answers that are close in time.
	Rates *Rates `json:"rates,omitempty"`
}

// Vitals is the part of a [Report] that is shown as it is.
type Vitals struct {
	Release string `json:"release"`
	Leased  bool   `json:"leased"`
	// LeaseMillis is what was left of the lease. A root gives none.
	LeaseMillis int64 `json:"lease_ms,omitempty"`
	// Directory is the version of its copy of the directory.
	Directory uint64 `json:"directory"`
	// Held and Hosted count keyspaces, without the directory and the members' own.
	Held   int `json:"held"`
	Hosted int `json:"hosted"`
}

// Rates are counts a second.
type Rates struct {
	Queries float64 `json:"queries"`
	Failed  float64 `json:"failed"` // queries answered with SERVFAIL
	Stale   float64 `json:"stale"`  // queries answered from a copy that could not be confirmed
}

// A Keyspace is a zone or a plain keyspace, as the answering proxies hold it.
type Keyspace struct {
	ID   keyspace.ID `json:"id"`
	Name string      `json:"name"`
	Zone bool        `json:"zone"`
	// Unserved says that it has a zone's name, but the tree does not serve it, as after `zone remove`.
	Unserved bool `json:"unserved,omitempty"`
	// Edition is the newest that any of them holds.
	Edition
	// Host is absent while it moves, or if its host does not answer.
	Host keyspace.ID `json:"host,omitzero"`
	// Of the Asked proxies, Held have a copy and Subscribed are sent each update.
	Asked      int `json:"asked"`
	Held       int `json:"held"`
	Subscribed int `json:"subscribed"`
	// Copies is given for a query that names a keyspace or a proxy.
	Copies []Copy `json:"copies,omitempty"`
}

// An Edition describes one version. Of a private keyspace it gives only the number.
type Edition struct {
	Version          uint64    `json:"version"`
	Private          bool      `json:"private,omitempty"`
	Policy           string    `json:"policy,omitempty"`
	Changed          time.Time `json:"changed,omitzero"` // by the owner's clock
	Bytes            int64     `json:"bytes,omitempty"`
	SignaturesExpire time.Time `json:"signatures_expire,omitzero"`
}

// A Copy is what one proxy holds of a keyspace: version 0 if nothing.
type Copy struct {
	Proxy      keyspace.ID `json:"proxy"`
	Version    uint64      `json:"version"`
	Subscribed bool        `json:"subscribed"`
}

// A Move is a change of host, at some time between After and Before.
type Move struct {
	Keyspace keyspace.ID `json:"keyspace"`
	Name     string      `json:"name"`
	From     keyspace.ID `json:"from"`
	To       keyspace.ID `json:"to"`
	After    time.Time   `json:"after"`
	Before   time.Time   `json:"before"`
}

// An Expiry is when a zone's DNSSEC signatures begin to expire.
type Expiry struct {
	Keyspace keyspace.ID `json:"keyspace"`
	Name     string      `json:"name"`
	Time     time.Time   `json:"time"`
}

// A Query chooses the keyspaces of an overview.
type Query struct {
	// Search is a part of their names, or a whole ID.
	Search string
	Offset int
	// Keyspace, unless zero, chooses it alone, with its copies and its moves.
	Keyspace keyspace.ID
	// Proxy, unless zero, asks for that proxy's copies and moves.
	Proxy keyspace.ID
}
