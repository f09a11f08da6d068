package group

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/store"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, condition func() error) {
	t.Helper()
	deadline := time.Now().Add(time.Minute)
	for err := condition(); err != nil; err = condition() {
		if time.Now().After(deadline) {
			t.Fatal(err)
		}
		time.Sleep(5 * time.Millisecond)
	}
}

// A cluster is three members on loopback sockets, and one keyspace.
type cluster struct {
	t          *testing.T
	ids        []keyspace.ID
	configs    map[keyspace.ID]Config
	running    sync.Map // keyspace.ID to *Group
	key        keyspace.SigningKey
	state      *keyspace.State
	leadership *Leadership
	// wrap, once it is set, changes the connections that are made to a member.
	wrap atomic.Pointer[func(to keyspace.ID, conn net.Conn) net.Conn]
}

func newCluster(t *testing.T) *cluster { return newPatientCluster(t, 300*time.Millisecond) }

func newPatientCluster(t *testing.T, patience time.Duration) *cluster {
	_, identity, err := ed25519.GenerateKey(nil)
	must(t, err)
	c := &cluster{t: t, ids: []keyspace.ID{{1}, {2}, {3}}, configs: map[keyspace.ID]Config{}, key: keyspace.Certify(identity, identity, 1)}
	c.state = keyspace.Empty(c.key.Keyspace())
	addrs := map[keyspace.ID]string{}
	for _, id := range c.ids {
		addrs[id] = c.listen(id)
		c.configs[id] = Config{
			Data: t.TempDir(), Self: id, Patience: patience, Held: keyspace.Empty, Logger: slog.New(slog.DiscardHandler),
			Dial: func(ctx context.Context, to keyspace.ID) (net.Conn, error) {
				conn, err := new(net.Dialer).DialContext(ctx, "tcp", addrs[to])
				if wrap := c.wrap.Load(); wrap != nil && err == nil {
					conn = (*wrap)(to, conn)
				}
				return conn, err
			},
		}
		t.Cleanup(func() { c.stop(id) })
	}
	c.state = c.sign("founded", nil).State
	must(t, Found(c.configs[c.ids[0]], Inheritance{Term: 7, States: map[keyspace.ID]*keyspace.State{c.state.ID(): c.state}}))
	for _, id := range c.ids {
		c.start(id)
	}
	eventually(t, func() error {
		if needed, err := c.lead().group.Reshape(c.ids, c.progress); needed {
			return errors.Join(errors.New("the group is not whole"), err)
		}
		return nil
	})
	return c
}

func (c *cluster) listen(id keyspace.ID) string {
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	must(c.t, err)
	c.t.Cleanup(func() { socket.Close() })
	go func() {
		for conn, err := socket.Accept(); err == nil; conn, err = socket.Accept() {
			if g := c.member(id); g != nil {
				go g.Serve(conn)
			} else {
				conn.Close()
			}
		}
	}()
	return socket.Addr().String()
}

func (c *cluster) member(id keyspace.ID) *Group {
	if g, ok := c.running.Load(id); ok {
		return g.(*Group)
	}
	return nil
}

func (c *cluster) progress(id keyspace.ID) (uint64, error) {
	if g := c.member(id); g != nil {
		return g.Progress(), nil
	}
	return 0, net.ErrClosed
}

func (c *cluster) start(id keyspace.ID) {
	g, err := Open(c.configs[id])
	must(c.t, err)
	c.running.Store(id, g)
}

func (c *cluster) stop(id keyspace.ID) {
	if g, ok := c.running.LoadAndDelete(id); ok {
		must(c.t, g.(*Group).Close())
	}
}

// lead returns the present leadership, or begins one.
func (c *cluster) lead() *Leadership {
	eventually(c.t, func() (err error) {
		if c.leadership != nil && c.leadership.Confirm() == nil {
			return nil
		}
		for _, id := range c.ids {
			if g := c.member(id); g != nil && g.Elected() {
				c.leadership, err = g.Lead(time.Second)
				return err
			}
		}
		return errors.New("nobody leads")
	})
	return c.leadership
}

func (c *cluster) followers() (ids []keyspace.ID) {
	leader := c.lead().group.self
	for _, id := range c.ids {
		if id != leader {
			ids = append(ids, id)
		}
	}
	return ids
}

func (c *cluster) sign(key string, value []byte) store.Write {
	change, next, err := c.state.Sign(c.key, []keyspace.Edit{{Key: []byte(key), Value: value}}, keyspace.SignOptions{})
	must(c.t, err)
	return store.Write{ID: next.ID(), State: next, Changes: []*keyspace.Change{change}}
}

func (c *cluster) put(key string, value []byte) {
	write := c.sign(key, value)
	eventually(c.t, func() error { return c.lead().Commit([]store.Write{write}) })
	c.state = write.State
}

// awaitState waits until a member's log adds up to all that was put.
func (c *cluster) awaitState(id keyspace.ID) {
	c.t.Helper()
	eventually(c.t, func() error {
		m := c.member(id).machine
		m.mu.Lock()
		defer m.mu.Unlock()
		if got := m.state(c.state.ID()); got.History() != c.state.History() {
			return fmt.Errorf("member %d has version %d of %d", id[0], got.Version(), c.state.Version())
		}
		return nil
	})
}
