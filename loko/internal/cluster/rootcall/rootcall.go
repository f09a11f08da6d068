// Package rootcall lets any proxy put a request to whichever is the root, over the overlay port.
//
// The protocol is HTTP/2 inside the members' mutual TLS. That gives long waits, large
// bodies and cancellation, all on one connection.
package rootcall

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/overlay"
)

// Protocol is new since the last release, which is why it does not share the links of the tree.
const Protocol transport.Protocol = "loko-root/1"

const (
	// maxBody bounds a request and an answer.
	maxBody = httpapi.MaxPollBytes
	// checkPause is how often a call makes sure that its root is still the root.
	checkPause  = 100 * time.Millisecond
	idleTimeout = 2 * time.Minute
	// silence ends a connection to a proxy that is frozen or out of reach.
	silence = 3 * time.Second
	// olderPause spares a root of an earlier release from being dialled for every call.
	olderPause = 10 * time.Second
)

var (
	errNoRoot = fmt.Errorf("%w: the proxy does not reach the root: try again", overlay.ErrUnavailable)
	errMoved  = fmt.Errorf("%w: the root has changed, or is out of reach: try again", overlay.ErrUnavailable)
	errOlder  = fmt.Errorf("the root is of an earlier release, and this request was %w: upgrade the root",
		keyspace.ErrUnsupported)
)

// A Handler answers one kind of request at the root. Its error reaches the caller as an [httpapi.Error].
type Handler func(ctx context.Context, request []byte) ([]byte, error)

// Config describes a proxy's place in its tree.
type Config struct {
	Self keyspace.ID
	// Root returns the root, or false while the proxy has none.
	Root func() (keyspace.ID, bool)
	// Dial connects to a member, and IsMember says whether a connection is still from one.
	Dial     func(context.Context, keyspace.ID) (*transport.Conn, error)
	IsMember func(*transport.Conn) bool
	// Handlers are by path, and run only while this proxy is the root.
	Handlers map[string]Handler
}

// A Caller calls the root, and answers calls while it is the root.
type Caller struct {
	config Config
	http   *http.Transport

	mu        sync.Mutex
	root      keyspace.ID // zero if there was none
	checked   time.Time
	closed    bool
	older     keyspace.ID // a root that lacked the protocol
	olderSeen time.Time
}

// New returns a caller, which connects when it is first used.
func New(c Config) *Caller {
	dial := func(ctx context.Context, _, address string) (net.Conn, error) {
		host, _, _ := net.SplitHostPort(address)
		id, _ := keyspace.ParseID(host) // as Call wrote it
		conn, err := c.Dial(ctx, id)
		if err != nil {
			return nil, err
		}
		return conn.Stream(), nil
	}
	return &Caller{config: c, http: &http.Transport{
		DialContext: dial, Protocols: protocols(), HTTP2: pings(), IdleConnTimeout: idleTimeout,
	}}
}

func protocols() *http.Protocols {
	var p http.Protocols
	p.SetUnencryptedHTTP2(true) // the connection is encrypted beneath it
	return &p
}

func pings() *http.HTTP2Config {
	return &http.HTTP2Config{SendPingTimeout: 3 * silence, PingTimeout: silence}
}

// Close ends the calls in progress, and refuses any more.
func (c *Caller) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.root, c.closed = keyspace.ID{}, true
	c.http.CloseIdleConnections()
}

// Call returns the root's answer. It fails if another proxy becomes the root meanwhile.
func (c *Caller) Call(ctx context.Context, path string, request []byte) ([]byte, error) {
	root := c.currentRoot()
	if root == (keyspace.ID{}) {
		return nil, errNoRoot
	}
	return c.whileRoot(ctx, root, func(ctx context.Context) ([]byte, error) {
		if root == c.config.Self {
			return c.handle(ctx, path, request)
		}
		return c.send(ctx, root, path, request)
	})
}

// currentRoot asks at most once in each pause, however many calls are waiting.
func (c *Caller) currentRoot() keyspace.ID {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.closed && time.Since(c.checked) >= checkPause {
		c.root, c.checked = keyspace.ID{}, time.Now()
		if root, ok := c.config.Root(); ok {
			c.root = root
		}
	}
	return c.root
}

func (c *Caller) whileRoot(
	ctx context.Context, root keyspace.ID, call func(context.Context) ([]byte, error),
) ([]byte, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	go func() {
		for c.currentRoot() == root {
			select {
			case <-time.After(checkPause):
			case <-ctx.Done():
				return
			}
		}
		cancel(errMoved)
	}()
	answer, err := call(ctx)
	if err != nil && errors.Is(context.Cause(ctx), errMoved) {
		return nil, errMoved
	}
	return answer, err
}

func (c *Caller) handle(ctx context.Context, path string, request []byte) ([]byte, error) {
	handler := c.config.Handlers[path]
	if handler == nil {
		return nil, errOlder
	}
	return handler(ctx, request)
}

func (c *Caller) send(ctx context.Context, root keyspace.ID, path string, request []byte) ([]byte, error) {
	if c.isOlder(root) {
		return nil, errOlder
	}
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+root.String()+path, bytes.NewReader(request))
	if err != nil {
		return nil, err
	}
	response, err := c.http.RoundTrip(r)
	if errors.Is(err, transport.ErrProtocol) {
		c.noteOlder(root)
		return nil, errOlder
	} else if err != nil {
		return nil, lost(err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, httpapi.ReadError(response)
	}
	return readBody(response.Body)
}

func readBody(body io.Reader) ([]byte, error) {
	read, err := io.ReadAll(io.LimitReader(body, maxBody+1))
	if err != nil {
		return nil, lost(err)
	}
	if len(read) > maxBody {
		return nil, fmt.Errorf("%w: a call to the root carries at most %d bytes", keyspace.ErrTooLarge, maxBody)
	}
	return read, nil
}

func lost(cause error) error {
	return fmt.Errorf("%w: no answer came from the root: %s", overlay.ErrUnavailable, cause.Error())
}

func (c *Caller) isOlder(root keyspace.ID) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.older == root && time.Since(c.olderSeen) < olderPause
}

func (c *Caller) noteOlder(root keyspace.ID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.older, c.olderSeen = root, time.Now()
}
