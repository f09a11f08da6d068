package overlay

import "time"

// Output is what a node asks of its caller, to be done in this order. It is
// valid until the next call to the node, except for Writes, which the caller keeps.
type Output[S, U any] struct {
	// Copies and Lease serve a caller that answers reads without asking the
	// node. A subscribed copy may answer at level [Fresh] while the clock is
	// before Lease. Readers load the lease first, then the time, then the copy.
	Copies []Copy[S]
	Lease  time.Duration

	Forks   []Fork[S]
	Replies []Reply[S]
	Sends   []Send[S, U]
	// Drops are links to close, after sending what is queued on them.
	Drops []Drop
	// Writes are to be synced to disk atomically, while the node goes on. Call
	// [Node.Written] afterwards; until then no more are asked for.
	Writes []Write[S, U]
	// Waits are the long waits for neighbours that have just ended. They ask for nothing.
	Waits []Wait
	// Probations have just begun, grown or ended, anywhere in the tree. They ask for nothing either.
	Probations []Probation
	// Wake is the latest time for the next Advance and Flush.
	Wake time.Duration
}

// A Copy is the state of an object that this proxy may now serve.
type Copy[S any] struct {
	Object ID
	State  S
	// Evicted says that the proxy no longer holds the object, and State is zero.
	Evicted    bool
	Subscribed bool
	// AsOf is a time at which State held every acknowledged update.
	AsOf time.Duration
	// Trailing says that until the lease ends, State lacks no more than
	// [Traits.MaxMissed] acknowledged updates.
	Trailing bool
	// Epoch changes when State was taken whole, and so may not descend from the
	// last Copy's. It means nothing across an eviction.
	Epoch uint64
}

// A Reply ends a request.
type Reply[S any] struct {
	Request uint64
	Err     error
	// State answers a read.
	State S
	// Stamp is for the client's next request.
	Stamp Stamp
	// Host answers [Node.Locate].
	Host ID

	states *[]S
}

// States answers [Node.ReadAll], in the order of its objects.
func (r Reply[S]) States() []S {
	if r.states == nil {
		return nil
	}
	return *r.states
}

// A Send is a message for a neighbour.
type Send[S, U any] struct {
	Link    Link
	Message Message[S, U]
}

// A Drop is a link that the node has stopped using. Err is nil if the link
// ended in good order.
type Drop struct {
	Link Link
	Err  error
}

// A Write replaces what the disk holds for an object.
type Write[S, U any] struct {
	Object ID
	// Delete removes the object, and leaves the other fields zero.
	Delete bool
	State  S
	// Steps lead to State. A disk that holds the version that they start from
	// need write no more than these.
	Steps []Step[U]
	// Lineage, if the disk cannot use Steps, has what is known of the way to State.
	// It is as for [LineageCodec], and may have gaps. Of two steps from one version
	// number, the later in the list counts.
	Lineage []Step[U]
}

// Counters are totals since the node was made.
type Counters struct {
	Reads         uint64 // requested by clients of this proxy
	ReadsPaused   uint64 // reads and polls that found a poll in flight
	PollsSent     uint64
	PollsReceived uint64
	PollsHosted   uint64 // answered by this proxy as the host
	RepliesSame   uint64 // polls answered without any data
	Snapshots     uint64 // whole states sent
	Commits       uint64
	Pushes        uint64 // sent to children
	LatePushes    uint64 // not confirmed before the child's lease ended
	MigrationsIn  uint64
	MigrationsOut uint64
	Takeovers     uint64
	Recoveries    uint64 // later states that the root took from other proxies
	Forks         uint64 // those that it could not take, and other lost branches
	Evictions     uint64
	Messages      uint64 // sent, of every kind
	UncheckedGaps uint64 // later states taken with no proof of their descent
	Excerpts      uint64 // taken from the parent
}
