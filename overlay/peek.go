package overlay

import "time"

// Peek starts a [Bounded] read, or with no bound a [Fresh] one, that counts as
// no demand here or on its way. So it can neither move the object nor earn a
// subscription. It is for learning whether a reader may read at all.
func (n *Node[S, U]) Peek(request uint64, id ID, bound, timeout time.Duration) {
	n.input()
	if q := n.requests.open(id, nil, request, timeout); q != nil {
		n.reads.pause(n.replica(id), &waiter{need: Read{Level: Bounded, Bound: bound}.need(), request: q}, 0)
	}
}
