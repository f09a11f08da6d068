package group

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/hashicorp/raft"
)

var errMuted = errors.New("the disk that holds the root group's log does not respond")

// A mute takes a member off the network while its log's disk hangs. Raft cannot
// yield then, since its main loop is the one that waits, and its heartbeats would
// keep the others from electing anybody. To them, a muted member is down.
type mute struct {
	// linger is how long the mute outlasts the hang: enough for a leader to find
	// that it has had no answers, and step down.
	linger time.Duration
	logger *slog.Logger

	mu sync.Mutex
	// audible ends, with all connections, when the member is muted.
	audible context.Context
	silence context.CancelFunc
	hung    bool
	unmute  *time.Timer
}

func newMute(c Config) *mute {
	m := &mute{linger: c.Patience, logger: c.Logger}
	m.audible, m.silence = context.WithCancel(context.Background())
	return m
}

// diskChanged is for a [stall.Watch].
func (m *mute) diskChanged(hung bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.hung = hung
	if m.unmute != nil {
		m.unmute.Stop()
	}
	if hung {
		m.silence()
		m.logger.Error("this proxy neither leads nor votes until its disk responds; check the disk", "error", errMuted)
		return
	}
	m.logger.Info("the disk that holds the root group's log responds again")
	m.unmute = time.AfterFunc(m.linger, m.end)
}

func (m *mute) end() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.hung && m.audible.Err() != nil {
		m.audible, m.silence = context.WithCancel(context.Background())
	}
}

// period returns a context that has ended if the member is muted, or ends when it next is.
func (m *mute) period() context.Context {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.audible
}

func (m *mute) muted() bool { return m.period().Err() != nil }

// A mutedNetwork has no connections while the member is muted. It implements [raft.StreamLayer].
type mutedNetwork struct {
	raft.StreamLayer
	mute *mute
}

func (n mutedNetwork) Dial(to raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	if n.mute.muted() {
		return nil, errMuted
	}
	conn, err := n.StreamLayer.Dial(to, timeout)
	if err != nil {
		return nil, err
	}
	return n.mute.cover(conn), nil
}

func (n mutedNetwork) Accept() (net.Conn, error) {
	for {
		conn, err := n.StreamLayer.Accept()
		if err != nil {
			return nil, err
		}
		if !n.mute.muted() {
			return n.mute.cover(conn), nil
		}
		conn.Close()
	}
}

// cover returns a connection that closes when the member is muted.
func (m *mute) cover(conn net.Conn) net.Conn {
	return coveredConn{conn, context.AfterFunc(m.period(), func() { conn.Close() })}
}

type coveredConn struct {
	net.Conn
	uncover func() bool
}

func (c coveredConn) Close() error {
	c.uncover()
	return c.Conn.Close()
}
