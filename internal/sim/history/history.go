// Package history checks recorded reads and updates against the promises of
// each read level. It knows nothing of how they were recorded: the simulator
// and tests on real processes feed it alike.
package history

import (
	"cmp"
	"fmt"
	"time"
)

// A Kind is an update, or the level of a read.
type Kind uint8

// The kinds of operation.
const (
	Update Kind = iota
	Linearizable
	Cluster
	Fresh
	Bounded
	Local
	Causal
	// A Snapshot is one object's part in a read of several.
	Snapshot
)

func (k Kind) String() string {
	return [...]string{
		"update", "linearizable read", "cluster read", "fresh read", "bounded read",
		"local read", "causal read", "joint read",
	}[k]
}

// An Outcome is what the client was told.
type Outcome uint8

const (
	// OK is an answered read or an acknowledged update.
	OK Outcome = iota
	// Failed is an unanswered read, or an update that must not take effect.
	Failed
	// Unknown is an update that may take effect at any time after its call.
	Unknown
)

// An Op is one operation, with all its retries.
type Op struct {
	Kind    Kind
	Outcome Outcome
	Object  string
	// Client names a thread that does one thing at a time, and passes each
	// reply's stamp to its next request. Zero is a client that is seen only once.
	Client int
	// Proxy answered the read. One that has lost its disk takes a new number.
	Proxy int
	// Call and Return are on one clock for the whole history. A failed read
	// returns only when the poll that it started can no longer be in flight.
	Call, Return time.Duration
	// Value names an update: not zero, and unique within its object. A read
	// gives that of the last update in the state that it saw, or zero for none.
	Value uint64
	// Bound is the age that a bounded read allows.
	Bound time.Duration
	// MayBeLost marks an update under durability=local whose host's whole branch
	// was cut off from the root at about that time.
	MayBeLost bool
	// MaxMissed, unless zero, is how many acknowledged updates a bounded read may lack.
	MaxMissed int
	// Group is shared by the parts of a transaction, or of a read of several objects.
	Group uint64
	// Token is set for all operations of a client that carries a causal token.
	Token bool
	// Needs is what an update names, and must follow.
	Needs Version
}

// A Version is an object as it was after so many updates.
type Version struct {
	Object  string
	Version int
}

func (op Op) String() string {
	return fmt.Sprintf("%v of %s (value %d, client %d, proxy %d, %v to %v)",
		op.Kind, op.Object, op.Value, op.Client, op.Proxy, op.Call, op.Return)
}

// A History is all that was done to some objects, from their empty states.
type History struct {
	Ops []Op
	// Logs gives the values of the updates that each object holds in the end,
	// oldest first.
	Logs map[string][]uint64
}

// A Promise is a property of histories.
type Promise string

// The promises that [Check] knows.
const (
	Durability      Promise = "no acknowledged update is lost"
	Integrity       Promise = "only submitted updates take effect"
	Freshness       Promise = "reads see acknowledged updates"
	Monotonicity    Promise = "a proxy never goes back"
	Sequential      Promise = "sequential consistency"
	ClusterOrder    Promise = "cluster order"
	Linearizability Promise = "linearizability"
	Atomicity       Promise = "no half of a transaction is committed"
	Serializability Promise = "strict serializability"
	Causality       Promise = "causal reads see their past"
	BoundedLag      Promise = "bounded reads miss few updates"
)

// A Violation is a broken promise.
type Violation struct {
	Promise Promise
	Detail  string
}

func (v *Violation) Error() string { return fmt.Sprintf("violated %q: %s", v.Promise, v.Detail) }

func violated(p Promise, format string, args ...any) error {
	return &Violation{p, fmt.Sprintf(format, args...)}
}

// Check returns a *[Violation] for the first broken promise that it finds. If
// linearizability is not decided within the timeout, that is a violation too.
func Check(h History, timeout time.Duration) error {
	if err := checkAtomicity(h); err != nil {
		return err
	}
	objects, err := resolve(h)
	if err != nil {
		return err
	}
	for _, o := range objects {
		for _, check := range []func() error{o.checkFreshness, o.checkMonotonicity, o.checkClusterOrder} {
			if err := check(); err != nil {
				return err
			}
		}
		if err := o.checkLinearizability(timeout); err != nil {
			return err
		}
	}
	return cmp.Or(checkSequential(objects), checkSerializable(objects), checkCausal(objects))
}
