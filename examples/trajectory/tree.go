package main

import (
	"time"

	"github.com/loko-dns/loko/overlay"
)

const (
	// tick is how long a message or a write takes, in virtual time.
	tick     = 10 * time.Millisecond
	patience = 10 * time.Second
)

type (
	node  = overlay.Node[trajectory, visit]
	reply = overlay.Reply[trajectory]
)

// A tree drives nodes on one goroutine, with no sockets and no disk. Node 0 is
// the root, and each node's link to node i is numbered i+1.
type tree struct {
	nodes    []*node
	now      time.Duration
	due      []func() // inputs for the next tick
	requests uint64
	replies  map[uint64]reply
}

func linkTo(i int) overlay.Link { return overlay.Link(i + 1) }

// newTree returns a root with the given number of children.
func newTree(children int) *tree {
	t := &tree{replies: map[uint64]reply{}}
	for i := range 1 + children {
		n := overlay.New(overlay.Config[trajectory, visit]{Self: overlay.ID{byte(i + 1)}, Type: trajectories{}})
		t.nodes = append(t.nodes, n)
		if i == 0 {
			n.Lead(1, 0)
			continue
		}
		t.nodes[0].Adopt(linkTo(i))
		n.Attach(linkTo(0))
	}
	return t
}

// step does the caller's duties, which package overlay lists, once for each node.
func (t *tree) step() {
	t.now += tick
	for _, n := range t.nodes {
		n.Advance(t.now)
	}
	for _, input := range t.due {
		input()
	}
	t.due = nil
	for i, n := range t.nodes {
		out := n.Flush()
		for _, r := range out.Replies {
			t.replies[r.Request] = r
		}
		for _, s := range out.Sends {
			t.later(func() { t.nodes[s.Link-1].Receive(linkTo(i), s.Message) })
		}
		for _, d := range out.Drops {
			t.later(func() { t.nodes[d.Link-1].Disconnect(linkTo(i)) })
		}
		if len(out.Writes) > 0 {
			t.later(func() { n.Written(nil) }) // a real driver syncs them first
		}
	}
}

func (t *tree) later(input func()) { t.due = append(t.due, input) }

// start queues a request, and returns a function that waits for its reply.
func (t *tree) start(send func(request uint64)) func() reply {
	t.requests++
	request := t.requests
	t.later(func() { send(request) })
	return func() reply {
		for { // every request is answered, if only by its timeout
			if r, ok := t.replies[request]; ok {
				return r
			}
			t.step()
		}
	}
}

// submit appends a visit through a node.
func (t *tree) submit(at int, object overlay.ID, v visit) (wait func() reply) {
	return t.start(func(request uint64) {
		t.nodes[at].Submit(overlay.Submission[visit]{Request: request, Object: object, Update: v, Timeout: patience})
	})
}

// read asks a node for a trajectory, with cluster consistency.
func (t *tree) read(at int, object overlay.ID) (wait func() reply) {
	return t.start(func(request uint64) {
		t.nodes[at].Read(overlay.Read{Request: request, Object: object, Level: overlay.Cluster, Timeout: patience})
	})
}
