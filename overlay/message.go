package overlay

import (
	"fmt"
	"reflect"
	"time"
)

// A Message passes from one node to a neighbour, as it is or through
// [Message.Encode] and [DecodeMessage]. It is immutable.
type Message[S, U any] struct {
	stamp  Stamp
	object ID
	body   body
	delta  delta[S, U]
	parts  []part[S, U] // of a join, or its answer
}

// A body is what one kind of message says, apart from states and updates.
type body interface {
	// code reads or writes the fields, in the order that they have on the wire.
	code(*coder)
}

// From a child to its parent.
type (
	// attach asks for a session.
	attach  struct{ holdings []holding }
	holding struct {
		object  ID
		version Version
	}
	// heartbeat asks for a lease.
	heartbeat struct{ sent, echo time.Duration }
	// release ends the session: no proxy below relies on its lease.
	release struct{}
	// confirm says that a push or a void has reached the whole subtree.
	confirm struct {
		receipt uint64
		late    bool
	}
	subscribe   struct{ have Version }
	unsubscribe struct{}
	// backup carries an update from its host toward the root.
	backup   struct{ first bool }
	hostLost struct{}
	// claim names committed versions that the root may lack, and found carries one.
	claim struct{ holdings []holding }
	found struct{}
)

// From a parent to its child.
type (
	// renewal grants a lease of a duration, counted from a heartbeat.
	renewal struct {
		caughtUp                   bool
		beat, duration, length, at time.Duration
		path                       []ID
		// connected says that every link up to the root is whole, and leaving
		// that the child should find another parent.
		connected, leaving bool
	}
	// reset says that the session has lapsed.
	reset struct{}
	// void revokes the lease: the parent has begun a new session with its own parent.
	void struct{ receipt uint64 }
	// push carries committed updates.
	push struct {
		everywhere bool
		receipt    uint64
	}
	subscribed struct{ granted bool }
	backedUp   struct {
		version Version
		saved   bool
	}
	// wanted asks a subtree for what follows a version.
	wanted struct{ have Version }
)

// In either direction.
type (
	poll struct {
		tag uint64
		need
		have  Version
		reads uint64
	}
	pollReply struct {
		tag            uint64
		age            time.Duration
		fromHost       bool
		stamp, written Stamp
		// via is the sender's link that brought the answer, or zero. It needs revision 5.
		via Link
	}
	// submit carries an update, or with none asks who the host is.
	submit struct {
		tag     uint64
		timeout time.Duration
	}
	outcome struct {
		tag  uint64
		err  error
		host ID
	}
	offer      struct{ tag uint64 }
	offerReply struct {
		tag      uint64
		accepted bool
		have     Version
	}
	handover struct{}
)

// Only on a link of revision 2.
type (
	// join carries a request for several objects up, and joined its success down.
	join struct {
		tag     uint64
		purpose purpose
		timeout time.Duration
	}
	joined  struct{ tag uint64 }
	regions struct {
		own    string
		within []string
	}
	// trail asks for a bounded-lag subscription or, with no tag, ends it.
	trail struct {
		tag  uint64
		have Version
	}
	// bunch is one batch of its updates.
	bunch struct {
		tag, receipt uint64
		more         bool
	}
)

// Only on a link of revision 3.
type (
	// appeal asks the root to rule on a copy that may be on a lost branch. The
	// route lists the links that the ruling must go back by, the last one first.
	appeal struct {
		route []Link
		have  Version
	}
	ruling struct {
		route   []Link
		lost    Version
		verdict verdict
		word    []byte
	}
	// resync asks the parent for the pushes that were skipped during a dispute.
	resync struct{ have Version }
	// recheck says that some copy below is on another branch than the sender's.
	recheck struct{ have Version }
	// forked tells the root that a proxy has left a branch.
	forked struct {
		proxy ID
		lost  Version
	}
)

// extraPoll is a poll that leaves the sender's earlier ones in place. It needs revision 5.
type extraPoll poll

// pollDeclined ends an extraPoll whose reply would be large.
type pollDeclined struct{ tag uint64 }

// Only on a link of revision 5.
type (
	// excerptRequest asks for the part of a state that a question needs. It fails with an outcome.
	excerptRequest struct {
		tag      uint64
		host     bool
		floor    uint64
		timeout  time.Duration
		question string
		// takesWhole lets the reply carry a small state whole, in place of an excerpt.
		takesWhole bool
	}
	excerptReply struct {
		tag uint64
		// waited is how long the parent took, which says nothing of the link.
		waited time.Duration
		// declined says that the child must fetch the whole state, which has a size.
		declined bool
		size     uint64
		excerpt  []byte
	}
)

// Kind names the kind of message, such as "poll" or "heartbeat".
func (m Message[S, U]) Kind() string {
	if m.body == nil {
		return ""
	}
	return reflect.TypeOf(m.body).Elem().Name()
}

// String gives the kind of message and what it carries, for traces.
func (m Message[S, U]) String() string {
	kind := m.Kind()
	switch {
	case m.delta.whole:
		return kind + " with a whole state"
	case len(m.delta.updates) > 0:
		return fmt.Sprintf("%s with %d update(s)", kind, len(m.delta.updates))
	}
	return kind
}

// Size is about the length of the message's encoding.
func (m Message[S, U]) Size(t Type[S, U]) int64 {
	const header, perHolding = 96, 72
	size := int64(header)
	switch b := m.body.(type) {
	case *attach:
		size += perHolding * int64(len(b.holdings))
	case *excerptRequest:
		size += int64(len(b.question))
	case *excerptReply:
		size += int64(len(b.excerpt))
	case *claim:
		size += perHolding * int64(len(b.holdings))
	}
	for _, p := range m.parts {
		size += perHolding + p.size(t)
	}
	return size + m.delta.size(t)
}

func (d delta[S, U]) size(t Type[S, U]) (size int64) {
	if d.whole {
		const perStep = 400
		return t.Describe(d.state).Size + perStep*int64(len(d.lineage))
	}
	for _, u := range d.updates {
		_, n := t.Identify(u)
		size += n
	}
	return size
}
