package overlay

import (
	"cmp"
	"math"
	"time"
)

// Defaults for the zero fields of a [Config].
const (
	defaultLease     = 3 * time.Second
	defaultThreshold = 0.75
	defaultMaxSize   = 16 << 20
	defaultWindow    = 10 * time.Second
)

// Config describes one proxy. Only Self and Type are required.
type Config[S, U any] struct {
	Self ID
	Type Type[S, U]
	// Region is where the proxy stands, in at most 255 bytes.
	Region string
	// Admit is asked by the proxy that is about to commit an update.
	Admit func(ID, S, U) error
	// AdmitAll is asked by the root about the updates of a transaction, before
	// Admit is about each. It returns the versions that must be settled first.
	AdmitAll func([]U) ([]Mark, error)
	// Readmit is asked by a root that another proxy is ahead of: with its own
	// state, which may be the empty one, and then with the later. Nil allows all.
	Readmit func(ID, S) bool
	// Arbiter, if set, has a state taken across a gap only once the steps between
	// show its descent, and lets forks heal. Without it, [Type.Succeeds] alone
	// decides, and a fork ends the link.
	Arbiter Arbiter[S]
	// Excerpter, if set, lets [Node.ReadExcerpt] do without the whole state.
	Excerpter Excerpter[S]
	// Lease is how long a lease lasts. The root's setting holds for the whole
	// tree. The default is 3 s.
	Lease time.Duration
	// CacheLimit bounds how many objects a proxy other than the root holds,
	// apart from those that are replicated everywhere and hosted outside its
	// subtree. Zero is no bound.
	CacheLimit int
	Migration  Migration
}

// Migration says when a host hands an object to a neighbour.
type Migration struct {
	// Threshold is the share of recent demand that must come from one
	// neighbour, m in the paper. The default is 0.75; 1 turns migration off.
	Threshold float64
	// MaxSize keeps larger objects where they are. The default is 16 MiB.
	MaxSize int64
	// MaxHosted makes a proxy that hosts so many objects refuse more. Zero is
	// no bound.
	MaxHosted int
	// Window is how long a read counts as recent. The default is 10 s. A lead that
	// has lasted moves an object too, however many windows its reads are spread over.
	Window time.Duration
}

func (c Config[S, U]) withDefaults() Config[S, U] {
	c.Lease = min(cmp.Or(c.Lease, defaultLease), maxLease)
	c.CacheLimit = cmp.Or(c.CacheLimit, math.MaxInt)
	m := &c.Migration
	m.Threshold = cmp.Or(m.Threshold, defaultThreshold)
	m.MaxSize = cmp.Or(m.MaxSize, defaultMaxSize)
	m.MaxHosted = cmp.Or(m.MaxHosted, math.MaxInt)
	m.Window = cmp.Or(m.Window, defaultWindow)
	return c
}
