//go:build !portable

package listen

import (
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// batchSize is the most queries taken in one system call.
	batchSize = 64
	// faultPause keeps a lasting fault from taking a core and filling the log.
	faultPause = 100 * time.Millisecond
	// cacheLine spaces buffers by more than whole pages, or their first bytes
	// would all compete for one cache set.
	cacheLine = 64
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
	in                   [batchSize][maxUDPRequest + cacheLine]byte
	out                  [batchSize][maxDatagram + cacheLine]byte
}

func (u *udpSocket) serve(s *Server) {
	w := &worker{server: s, socket: u, responder: s.newResponder()}
	w.query = Query{lot: &s.lot, origin: w}
	for i := range batchSize {
		point(&w.queryVecs[i], w.in[i][:maxUDPRequest])
		w.queries[i].prepare(&w.envelopes[i], &w.queryVecs[i], u.wildcard)
	}
	runtime.LockOSThread() // and the thread ends with the worker
	preferThisThread()
	_ = u.raw.Control(w.run) // fails only if the server has closed
}

func (w *worker) run(fd uintptr) {
	for {
		switch n, errno := receive(fd, w.queries[:]); {
		case w.stopped():
			return
		case errno == 0:
			send(fd, w.answer(n))
		case errno != unix.EINTR:
			w.server.log.Warn("cannot receive DNS queries", "addr", w.socket.file.Name(), "err", errno)
			time.Sleep(faultPause)
		}
	}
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
	direct := len(w.server.balancers.list()) == 0
	for i := range n {
		m, e := &w.queries[i], &w.envelopes[i]
		w.current = i
		w.query.Packet, w.query.From = w.in[i][:m.size:m.size], e.sender()
		whole := m.Flags&(unix.MSG_TRUNC|unix.MSG_CTRUNC) == 0
		if whole && (direct || w.server.balancers.unwrap(&w.query)) {
			if reply := w.responder.Respond(&w.query, w.out[replies][:0:maxDatagram]); len(reply) > 0 {
				w.replies[replies].prepareReply(e, &w.replyVecs[replies], reply, wildcard)
				replies++
			}
		}
		m.prepare(e, &w.queryVecs[i], wildcard) // the kernel overwrote the lengths
	}
	return w.replies[:replies]
}

// preferThisThread asks the kernel to run this thread as soon as it wakes, ahead of those
// that verify and store changes. Its share of the processor stays the same.
// Before Linux 6.12 it has no effect.
func preferThisThread() {
	const shortestSlice = 100 * time.Microsecond
	if attr, err := unix.SchedGetAttr(0, 0); err == nil && attr.Policy == unix.SCHED_NORMAL {
		attr.Runtime, attr.Flags = uint64(shortestSlice), unix.SCHED_FLAG_RESET_ON_FORK
		_ = unix.SchedSetAttr(0, attr, 0)
	}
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
