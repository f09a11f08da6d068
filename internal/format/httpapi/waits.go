package httpapi

import (
	"time"

	"github.com/loko-dns/loko/keyspace"
)

const (
	// WaitsPath answers with the [Waits] of the last within_ms milliseconds.
	WaitsPath = "/v1/waits"
	// WaitsTimeout is how long a proxy takes to gather them.
	WaitsTimeout = 1500 * time.Millisecond
	// SlowWrite is how long a wait must be to be counted, and to be warned of.
	SlowWrite = time.Second
)

// Waits lists the proxies that have held up writes between a proxy and the root, longest first.
// Nothing in it is signed.
type Waits struct {
	Waits []Wait `json:"waits"`
}

// A Wait is the longest that one proxy has been waited for.
type Wait struct {
	Proxy  keyspace.ID `json:"proxy"`
	Name   string      `json:"name"`
	Millis int64       `json:"ms"`
	// Upstream says that it was on the way to the root. Otherwise it had yet to confirm or to answer.
	Upstream bool `json:"upstream,omitempty"`
	// OrBelow says that it could not tell whether it was waiting for a proxy below it.
	OrBelow bool `json:"or_below,omitempty"`
}

// Length returns how long the wait was.
func (w Wait) Length() time.Duration { return time.Duration(w.Millis) * time.Millisecond }
