package proxy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"time"

	"golang.org/x/net/netutil"

	"github.com/loko-dns/loko/internal/certfile"
	"github.com/loko-dns/loko/loko/internal/api"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/dns/listen"
	"github.com/loko-dns/loko/loko/internal/dns/tap"
)

const (
	maxAPIConnections = 4096
	maxHeaderBytes    = 64 << 10
	headerTimeout     = 10 * time.Second
	idleTimeout       = 2 * time.Minute
	// drainTimeout is how long requests in progress have when the proxy closes.
	drainTimeout = time.Second
)

// A ListenError reports an address that could not be listened on.
type ListenError struct {
	// Service is "dns", "dns-tls", "dns-https", "dns-quic", "api" or "overlay".
	Service string
	Addr    string
	Err     error
}

func (e *ListenError) Error() string {
	return fmt.Sprintf("cannot listen on %s for %s: %v", e.Addr, e.Service, e.Err)
}

func (e *ListenError) Unwrap() error { return e.Err }

type listeners struct {
	dnsServer *listen.Server
	tap       *tap.Tap // nil without dnstap
	apiSocket net.Listener
	apiPair   *certfile.Pair // nil without TLS
	memberAPI string         // the URL that the tree is told
	apiServer *http.Server
	peers     *transport.Listener
}

func (p *Proxy) listen() (err error) {
	c := &p.config
	if err := p.listenDNS(); err != nil {
		return err
	}
	if p.apiSocket, err = net.Listen("tcp", c.API); err != nil {
		return &ListenError{"api", c.API, err}
	}
	p.memberAPI = p.advertisedAPI()
	p.apiServer = &http.Server{
		Handler: p.withMetrics(api.NewHandler(api.Parts{
			Tree: p.Tree, Copies: p, Reader: p, Submitter: p, History: p, Blocks: p.Blocks,
			Status: p.Status, Refer: p.Refer, Ask: p.Ask, Ready: p.Ready, Covers: p.Covers, Log: p.log,
		})),
		ErrorLog:       slog.NewLogLogger(p.log.Handler(), slog.LevelDebug),
		MaxHeaderBytes: maxHeaderBytes, ReadHeaderTimeout: headerTimeout, IdleTimeout: idleTimeout,
	}
	if p.peers, err = p.endpoint.Listen(c.Overlay, protocols, p.authorize, p.accept); err != nil {
		return &ListenError{"overlay", c.Overlay, err}
	}
	return nil
}

func (p *Proxy) serveAPI() {
	l := netutil.LimitListener(p.apiSocket, maxAPIConnections)
	if p.apiPair != nil {
		l = secure(l, p.apiPair)
	}
	if err := p.apiServer.Serve(l); !errors.Is(err, http.ErrServerClosed) {
		p.log.Error("the API has stopped", "error", err)
	}
}

func (p *Proxy) closeListeners() (err error) {
	if p.peers != nil {
		err = p.peers.Close()
	}
	if p.dnsServer != nil {
		err = errors.Join(err, p.dnsServer.Close())
	}
	if p.apiServer != nil {
		ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
		defer cancel()
		if p.apiServer.Shutdown(ctx) != nil {
			p.apiServer.Close()
		}
		p.apiSocket.Close() // in case it was never served
	}
	if p.tap != nil {
		p.tap.Close()
	}
	return err
}

// ReopenDnstap has dnstap, if it is on, look at its destination now.
func (p *Proxy) ReopenDnstap() {
	if p.tap != nil {
		p.tap.Reopen()
	}
}

// DNSAddrs returns the addresses on which DNS is served.
func (p *Proxy) DNSAddrs() []netip.AddrPort { return p.dnsServer.Addrs() }

// APIURL returns the URL by which programs on this machine reach the API.
func (p *Proxy) APIURL() string {
	if p.apiPair != nil {
		return "https://" + p.localAPI()
	}
	return "http://" + p.localAPI()
}

func (p *Proxy) localAPI() string {
	addr := *p.apiSocket.Addr().(*net.TCPAddr)
	if addr.IP.IsUnspecified() {
		addr.IP = net.IPv4(127, 0, 0, 1)
	}
	return addr.String()
}

// OverlayAddr returns the address that other proxies are told.
func (p *Proxy) OverlayAddr() string {
	return cmp.Or(p.config.Advertise, p.config.reachable(p.peers.Addr().String()))
}
