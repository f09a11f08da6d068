//go:build !portable

package listen

import (
	"runtime"

	"golang.org/x/sys/unix"
)

const (
	// batchSize is the most queries taken in one system call.
	batchSize = 64
	// yieldAfter is how many queries a worker answers without a pause before
	// it lets other goroutines run: a few milliseconds' worth.
	yieldAfter = 1024
	// bufferStride spaces buffers a cache line more than a page apart, or
	// their first bytes would all compete for one cache set.
	bufferStride = maxDatagram + 64
)

// A worker answers the queries of one socket.
type worker struct {
	server    *Server
	socket    *udpSocket
	responder Responder
	query     Query
	current   int // the index of query in its batch

	queries, replies     [batchSize]message
	queryVecs, replyVecs [batchSize]unix.Iovec
	envelopes            [batchSize]envelope
	in, out              [batchSize][bufferStride]byte
}

func (u *udpSocket) serve(s *Server) {
	w := &worker{server: s, socket: u, responder: s.newResponder()}
	w.query = Query{lot: &s.lot, origin: w}
	for i := range batchSize {
		point(&w.queryVecs[i], w.in[i][:maxDatagram])
		w.queries[i].prepare(&w.envelopes[i], &w.queryVecs[i], u.wildcard)
	}
	if err := u.raw.Read(w.drain); !w.stopped() {
		s.log.Error("a DNS worker stopped", "addr", u.conn.LocalAddr(), "err", err)
	}
}

// drain answers until the socket is empty, and reports whether to stop. If
// not, the runtime calls it again when the socket is readable.
func (w *worker) drain(fd uintptr) (stop bool) {
	for streak := 0; !w.stopped(); {
		n, errno := transfer(unix.SYS_RECVMMSG, fd, w.queries[:])
		switch errno {
		case 0:
			send(fd, w.answer(n))
		case unix.EINTR:
			continue
		case unix.EAGAIN:
			return false
		default:
			w.server.log.Warn("cannot receive DNS queries", "addr", w.socket.conn.LocalAddr(), "err", errno)
			return false
		}
		if streak += n; streak >= yieldAfter {
			streak = 0
			yield()
		}
	}
	return true
}

func (w *worker) stopped() bool {
	select {
	case <-w.server.done:
		return true
	default:
		return false
	}
}

// answer returns the replies to the first n queries.
func (w *worker) answer(n int) []message {
	w.responder.Begin()
	replies, wildcard := 0, w.socket.wildcard
	for i := range n {
		m, e := &w.queries[i], &w.envelopes[i]
		if m.Flags&(unix.MSG_TRUNC|unix.MSG_CTRUNC) == 0 {
			w.current, w.query.Packet, w.query.From = i, w.in[i][:m.size:m.size], e.sender()
			if reply := w.responder.Respond(&w.query, w.out[replies][:0:maxDatagram]); len(reply) > 0 {
				w.replies[replies].prepareReply(e, &w.replyVecs[replies], reply, wildcard)
				replies++
			}
		}
		m.prepare(e, &w.queryVecs[i], wildcard) // the kernel overwrote the lengths
	}
	return w.replies[:replies]
}

// yield keeps a flood of queries from starving the rest of the process.
// While every processor is busy only the runtime's monitor thread polls the
// network. It sleeps after an idle spell until some goroutine makes an
// ordinary system call, and the worker's raw ones do not count.
func yield() {
	_, _, _ = unix.Syscall(unix.SYS_GETPID, 0, 0, 0)
	runtime.Gosched()
}

func (w *worker) hold() returnPath {
	return &datagramPath{socket: w.socket, envelope: w.envelopes[w.current]}
}

// A datagramPath is the way back for a parked UDP query.
type datagramPath struct {
	socket   *udpSocket
	envelope envelope
	vec      unix.Iovec
	reply    [1]message
}

func (p *datagramPath) deliver(reply []byte) {
	if len(reply) == 0 {
		return
	}
	p.reply[0].prepareReply(&p.envelope, &p.vec, reply, p.socket.wildcard)
	// Control takes no lock, and fails only if the server has closed.
	_ = p.socket.raw.Control(func(fd uintptr) { send(fd, p.reply[:]) })
}
