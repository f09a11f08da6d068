package transfer

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/tsig"
)

const (
	// notifyWindow is how many zones may await one secondary's reply.
	notifyWindow  = 8
	notifyTimeout = 2 * time.Second
	// notifySpacing gathers a zone's changes into one NOTIFY. It doubles with each retry.
	notifySpacing = 250 * time.Millisecond
	// notifyAttempts spans about a minute. The secondary's refresh timer does the rest.
	notifyAttempts = 8
)

// A notifier tells one secondary of changes. It holds each zone at most once.
type notifier struct {
	target target
	log    *slog.Logger
	keys   atomic.Pointer[tsig.Keyring]
	// exchange is send, except under a simulated clock.
	exchange func(ctx context.Context, zone string) (rcode int, err error)

	mu      sync.Mutex
	pending map[string]*notice // by origin: due, on the way, or resting
	due     []*notice
	wake    chan struct{}
}

type notice struct {
	origin string
	left   int // attempts, which each change tops up
}

func newNotifier(t target, log *slog.Logger) *notifier {
	n := &notifier{target: t, log: log, pending: make(map[string]*notice), wake: make(chan struct{}, 1)}
	n.exchange = n.send
	return n
}

func (n *notifier) announce(origin string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.pending[origin] == nil {
		n.pending[origin] = &notice{origin: origin}
		n.enqueue(n.pending[origin])
	}
	n.pending[origin].left = notifyAttempts
}

func (n *notifier) enqueue(c *notice) {
	n.due = append(n.due, c)
	n.signal()
}

func (n *notifier) signal() {
	select {
	case n.wake <- struct{}{}:
	default:
	}
}

func (n *notifier) run(ctx context.Context) {
	var workers sync.WaitGroup
	for range notifyWindow {
		workers.Go(func() {
			for ctx.Err() == nil {
				select {
				case <-n.wake:
					n.attempt(ctx)
				case <-ctx.Done():
				}
			}
		})
	}
	workers.Wait()
}

// take returns the next notice that is due, and its attempts after this one.
func (n *notifier) take() (c *notice, left int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(n.due) == 0 {
		return nil, 0
	}
	c, n.due = n.due[0], n.due[1:]
	if len(n.due) > 0 {
		n.signal()
	}
	c.left--
	return c, c.left
}

func (n *notifier) attempt(ctx context.Context) {
	c, left := n.take()
	if c == nil {
		return
	}
	zone, _, _ := dns.UnpackDomainName([]byte(c.origin), 0) // an origin is valid
	rcode, err := n.exchange(ctx, zone)
	rest := notifySpacing
	switch {
	case ctx.Err() != nil:
		return
	case err != nil && left > 0:
		rest <<= notifyAttempts - 1 - left
	case err != nil:
		n.log.Warn("a secondary does not answer NOTIFY", "zone", zone, "secondary", n.target.addr, "error", err)
	case rcode != dns.RcodeSuccess: // any reply ends the retries (RFC 1996 §3.6)
		n.log.Warn("a secondary rejects NOTIFY",
			"zone", zone, "secondary", n.target.addr, "rcode", dns.RcodeToString[rcode])
	}
	time.AfterFunc(rest, func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		if changed := c.left != left; changed || err != nil && left > 0 {
			n.enqueue(c)
		} else {
			delete(n.pending, c.origin)
		}
	})
}

func (n *notifier) send(ctx context.Context, zone string) (rcode int, err error) {
	keys := *n.keys.Load()
	client := dns.Client{Timeout: notifyTimeout, TsigProvider: keys, Dialer: new(net.Dialer)}
	if from := n.target.from; from.IsValid() {
		client.Dialer.LocalAddr = net.UDPAddrFromAddrPort(netip.AddrPortFrom(from, 0))
	}
	conn, err := client.DialContext(ctx, n.target.addr.String())
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()

	m := new(dns.Msg).SetNotify(zone)
	key, signed := keys[n.target.key]
	if signed {
		m.SetTsig(key.Name, key.Algorithm, tsig.Fudge, time.Now().Unix())
	}
	reply, _, err := client.ExchangeWithConnContext(ctx, m, conn)
	switch {
	case errors.Is(err, dns.ErrAuth):
		return dns.RcodeNotAuth, nil
	case err != nil:
		return 0, err
	case signed && reply.Rcode == dns.RcodeSuccess && reply.IsTsig() == nil:
		return 0, dns.ErrNoSig
	}
	return reply.Rcode, nil
}
