package listen

import (
	"container/list"
	"errors"
	"io"
	"net"
	"sync"
	"time"
)

const (
	// maxStreams bounds a server's plain connections, and also its encrypted ones.
	maxStreams = 1024
	// acceptPause lets a shortage, of descriptors most likely, pass.
	acceptPause = 100 * time.Millisecond
)

// accept serves the connections of l, each as wrap presents it.
func (s *Server) accept(l *net.TCPListener, set *streamSet, wrap func(net.Conn) net.Conn) {
	for failing := false; ; {
		conn, err := l.AcceptTCP()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			if !failing {
				s.log.Warn("cannot accept DNS connections", "addr", l.Addr(), "err", err)
			}
			failing = true
			time.Sleep(acceptPause)
			continue
		}
		failing = false
		element := set.add(conn)
		s.running.Go(func() {
			defer set.remove(element)
			serveStream(s, wrap(conn), func() { set.touch(element) })
		})
	}
}

// A streamSet holds open connections. When it is full the one that has
// been idle longest makes way, so idle clients cannot lock others out.
type streamSet struct {
	mu     sync.Mutex
	conns  list.List // of io.Closer, the most recently heard first
	closed bool
}

func (s *streamSet) add(conn io.Closer) *list.Element {
	s.mu.Lock()
	defer s.mu.Unlock()
	element := s.conns.PushFront(conn)
	if s.closed || s.conns.Len() > maxStreams {
		s.evict()
	}
	return element
}

func (s *streamSet) touch(element *list.Element) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.conns.MoveToFront(element)
}

func (s *streamSet) remove(element *list.Element) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.conns.Remove(element)
}

func (s *streamSet) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	for s.conns.Len() > 0 {
		s.evict()
	}
}

func (s *streamSet) evict() { s.conns.Remove(s.conns.Back()).(io.Closer).Close() }
