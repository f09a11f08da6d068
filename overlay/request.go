package overlay

import (
	"container/heap"
	"time"
)

const (
	// maxRequests bounds the reads and updates that wait at one proxy.
	maxRequests = 1 << 16
	// maxTimeout bounds how long one may wait.
	maxTimeout = 10 * time.Minute
)

// requests keeps all that await a reply, and ends them when their time is up.
type requests[S, U any] struct {
	*core[S, U]
	transactions *transactions[S, U]

	heap requestHeap
}

// A request is a client's read, or anyone's submission, that awaits its reply.
type request struct {
	object   ID
	from     *session // nil for a client of this proxy
	tag      uint64   // the name that the asker gave it
	deadline time.Duration
	index    int // in the heap
	done     bool
	own      bool // the node itself has asked, so nobody is sent the reply

	// uncertain is set once an update may take effect without our hearing of it.
	uncertain bool
	// via and viaTag say where it was forwarded.
	via    *session
	viaTag uint64
}

// open starts a request's clock, or answers ErrBusy and returns nil.
func (rq *requests[S, U]) open(object ID, from *session, tag uint64, timeout time.Duration) *request {
	if timeout <= 0 || timeout > maxTimeout {
		timeout = maxTimeout
	}
	q := &request{object: object, from: from, tag: tag, deadline: rq.now + timeout}
	heap.Push(&rq.heap, q)
	if len(rq.heap) > maxRequests {
		rq.finish(q, Reply[S]{Err: ErrBusy})
		return nil
	}
	return q
}

// openOwn is open for a request of the node's own.
func (rq *requests[S, U]) openOwn(timeout time.Duration) *request {
	if len(rq.heap) >= maxRequests {
		return nil
	}
	q := rq.open(ID{}, nil, 0, timeout)
	q.own = true
	return q
}

// finish replies to a request, unless that has been done.
func (rq *requests[S, U]) finish(q *request, reply Reply[S]) {
	if !rq.retire(q) || q.own {
		return
	}
	if q.from != nil {
		rq.send(q.from, q.object, &outcome{tag: q.tag, err: reply.Err, host: reply.Host})
		return
	}
	reply.Request = q.tag
	rq.out.Replies = append(rq.out.Replies, reply)
}

// retire closes a request that is about to be answered, and is false if it has been.
func (rq *requests[S, U]) retire(q *request) bool {
	if q.done {
		return false
	}
	q.done = true
	heap.Remove(&rq.heap, q.index)
	rq.unmarkForwarded(q)
	return true
}

// markForwarded records that a neighbour owes a request's outcome, and returns how long it may take.
func (rq *requests[S, U]) markForwarded(q *request, via *session) time.Duration {
	q.via, q.viaTag = via, rq.tag()
	if via.forwarded == nil {
		via.forwarded = map[uint64]*request{}
	}
	via.forwarded[q.viaTag] = q
	return rq.timeToAnswer(q)
}

// timeToAnswer is a little less than we have for a request, so that a neighbour's reason gets back.
func (rq *requests[S, U]) timeToAnswer(q *request) time.Duration {
	return max((q.deadline-rq.now)*15/16, 1)
}

// unmarkForwarded undoes markForwarded.
func (rq *requests[S, U]) unmarkForwarded(q *request) {
	if q.via != nil {
		delete(q.via.forwarded, q.viaTag)
		rq.transactions.forget(q.viaTag)
		q.via = nil
	}
}

// abandon ends a request whose answer will not come.
func (rq *requests[S, U]) abandon(q *request) {
	err := ErrUnavailable
	if q.uncertain {
		err = ErrUnknown
	}
	rq.finish(q, Reply[S]{Err: err})
}

func (rq *requests[S, U]) expireRequests() {
	for len(rq.heap) > 0 && rq.heap[0].deadline <= rq.now {
		q := rq.heap[0]
		rq.abandon(q)
		if r := rq.replicas[q.object]; r != nil {
			rq.touch(r)
		}
	}
}

func (rq *requests[S, U]) nextDeadline() time.Duration {
	if len(rq.heap) == 0 {
		return forever
	}
	return rq.heap[0].deadline
}

// requestHeap orders requests by deadline, for container/heap.
type requestHeap []*request

func (h requestHeap) Len() int           { return len(h) }
func (h requestHeap) Less(i, j int) bool { return h[i].deadline < h[j].deadline }

func (h requestHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *requestHeap) Push(x any) {
	q := x.(*request)
	q.index = len(*h)
	*h = append(*h, q)
}

func (h *requestHeap) Pop() any {
	last := len(*h) - 1
	q := (*h)[last]
	(*h)[last] = nil
	*h = (*h)[:last]
	return q
}
