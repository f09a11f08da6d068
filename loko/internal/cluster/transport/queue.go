package transport

import "sync"

const (
	// maxQueueMessages and maxQueueWeight bound what a link holds for its peer.
	// They leave room for a first catch-up, which queues every keyspace at once.
	maxQueueMessages = 1 << 20
	maxQueueWeight   = 512 << 20
	// maxMessageWeight is the most that one message counts for, so that one of
	// any size can pass, with others before and after it.
	maxMessageWeight = maxQueueWeight / 16
)

type queued[M any] struct {
	message M
	weight  int
}

// A queue holds the messages that a link has yet to write.
type queue[M any] struct {
	wake chan struct{} // signalled after a push or a seal

	mu     sync.Mutex
	items  []queued[M]
	weight int
	sealed bool
}

// push reports false if the queue is full. A sealed queue drops m.
func (q *queue[M]) push(m M, weight int) bool {
	weight = min(max(weight, 0), maxMessageWeight)
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.sealed {
		return true
	}
	if len(q.items) == maxQueueMessages || q.weight+weight > maxQueueWeight {
		// Nothing may follow the message that was lost.
		q.sealed = true
		return false
	}
	q.items = append(q.items, queued[M]{m, weight})
	q.weight += weight
	q.signal()
	return true
}

// pop returns the oldest message if there is one, and whether more may come.
func (q *queue[M]) pop() (m M, ok, open bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.items) == 0 {
		q.items = nil
		return m, false, !q.sealed
	}
	first := q.items[0]
	q.items[0] = queued[M]{}
	q.items = q.items[1:]
	q.weight -= first.weight
	return first.message, true, true
}

// drain writes until the queue is sealed and empty. It flushes only when it
// runs out of messages, so a burst shares its system calls.
func (q *queue[M]) drain(flush func() error, write func(M) error) error {
	for {
		m, ok, open := q.pop()
		if ok {
			if err := write(m); err != nil {
				return err
			}
			continue
		}
		if err := flush(); err != nil || !open {
			return err
		}
		<-q.wake
	}
}

// seal takes no more messages, but keeps those that are queued.
func (q *queue[M]) seal() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.sealed = true
	q.signal()
}

// discard seals the queue and empties it.
func (q *queue[M]) discard() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.sealed, q.items, q.weight = true, nil, 0
	q.signal()
}

func (q *queue[M]) signal() {
	select {
	case q.wake <- struct{}{}:
	default:
	}
}
