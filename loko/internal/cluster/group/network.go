package group

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/loko-dns/loko/keyspace"
)

// A network gives Raft the proxy's connections. It implements [raft.StreamLayer].
type network struct {
	self     address
	dial     func(context.Context, keyspace.ID) (net.Conn, error)
	incoming chan net.Conn
	life     context.Context
	stop     context.CancelFunc
	releases releases

	mu sync.Mutex
	// lines has a parent for the connections to each member.
	lines map[keyspace.ID]line
}

type line struct {
	life   context.Context
	hangUp context.CancelFunc
}

func newNetwork(c Config) *network {
	n := &network{
		self: address(serverAddress(c.Self)), dial: c.Dial, incoming: make(chan net.Conn),
		lines: map[keyspace.ID]line{},
	}
	n.life, n.stop = context.WithCancel(context.Background())
	return n
}

type address string

func (address) Network() string  { return "loko" }
func (a address) String() string { return string(a) }

func (n *network) Addr() net.Addr { return n.self }

// Close ends every connection too.
func (n *network) Close() error {
	n.stop()
	return nil
}

func (n *network) Dial(to raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	id, err := keyspace.ParseID(string(to))
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(n.life, timeout)
	defer cancel()
	expected := n.releases.of(id)
	conn, err := n.dial(ctx, id)
	if err != nil {
		return nil, err
	}
	release := n.releases.learn(id, conn)
	if release == firstRelease && expected == stagingRelease {
		conn.Close() // the call may have been meant for the later release
		return nil, errors.New("the member has gone back to an earlier release")
	}
	l := n.lineTo(id)
	conn = &callConn{Conn: own(l.life, conn), stall: rpcTimeout, stalled: l.hangUp}
	if release == firstRelease {
		return conn, nil
	}
	return newPacedConn(conn), nil
}

func (n *network) lineTo(id keyspace.ID) line {
	n.mu.Lock()
	defer n.mu.Unlock()
	l, ok := n.lines[id]
	if !ok || l.life.Err() != nil {
		l.life, l.hangUp = context.WithCancel(n.life)
		n.lines[id] = l
	}
	return l
}

func (n *network) Accept() (net.Conn, error) {
	select {
	case conn := <-n.incoming:
		return conn, nil
	case <-n.life.Done():
		return nil, net.ErrClosed
	}
}

func (n *network) serve(conn net.Conn) {
	owned := own(n.life, &calledConn{Conn: conn})
	select {
	case n.incoming <- owned:
		<-owned.life.Done()
	case <-n.life.Done():
	}
}

// An ownedConn ends with its owner.
type ownedConn struct {
	net.Conn
	life context.Context
	end  context.CancelFunc
}

func own(owner context.Context, conn net.Conn) *ownedConn {
	life, end := context.WithCancel(owner)
	context.AfterFunc(life, func() { conn.Close() })
	return &ownedConn{conn, life, end}
}

// Write fails from the moment of the end, which closes the socket only later.
func (c *ownedConn) Write(p []byte) (int, error) {
	if c.life.Err() != nil {
		return 0, net.ErrClosed
	}
	return c.Conn.Write(p)
}

func (c *ownedConn) Close() error {
	c.end()
	return nil
}
