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
	// void says that the parent has begun a new session with its own parent.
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
	case *claim:
		size += perHolding * int64(len(b.holdings))
	}
	if m.delta.whole {
		size += t.Describe(m.delta.state).Size
	}
	for _, u := range m.delta.updates {
		_, n := t.Identify(u)
		size += n
	}
	return size
}
