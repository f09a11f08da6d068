//go:build !portable

package listen

// An Outbox sends the replies to parked queries in batches, as a worker does its
// own. The zero value is ready, for one goroutine at a time.
type Outbox struct {
	socket   *udpSocket
	size     int
	messages [batchSize]message
	buffers  [batchSize][]byte
}

// Reply is [Parked.Reply], except that the reply may wait for Flush.
func (o *Outbox) Reply(p *Parked, reply []byte) {
	path, ok := p.path.(*datagramPath)
	if !ok || len(reply) == 0 {
		p.Reply(reply)
		return
	}
	if o.size == batchSize || path.socket != o.socket {
		o.Flush()
	}
	p.report(reply)
	p.lot.leave(p.cost)
	o.socket, o.buffers[o.size] = path.socket, append(o.buffers[o.size][:0], reply...)
	o.messages[o.size].prepareReply(&path.envelope, &path.vec, o.buffers[o.size], path.socket.wildcard)
	o.size++
}

// Flush sends what is waiting.
func (o *Outbox) Flush() {
	if o.size == 0 {
		return
	}
	// Control takes no lock, and fails only if the server has closed.
	_ = o.socket.raw.Control(func(fd uintptr) { send(fd, o.messages[:o.size]) })
	clear(o.messages[:o.size])
	o.socket, o.size = nil, 0
}
