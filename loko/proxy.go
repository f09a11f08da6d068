package loko

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/api"
	"github.com/loko-dns/loko/loko/internal/dns/frontend"
	"github.com/loko-dns/loko/loko/internal/dns/listen"
	"github.com/loko-dns/loko/loko/internal/node"
)

// A ListenError reports an address that a proxy could not listen on.
type ListenError struct {
	// Service is "dns", "dns-tls", "dns-https", "dns-quic", "api" or "overlay".
	Service string
	Addr    string
	Err     error
}

func (e *ListenError) Error() string {
	return fmt.Sprintf("cannot listen on %s for %s: %v", e.Addr, e.Service, e.Err)
}

// Unwrap returns Err.
func (e *ListenError) Unwrap() error { return e.Err }

// A Proxy is a running member of a tree. It holds no owner's key.
type Proxy struct {
	node *node.Node
	log  *slog.Logger
}

// StartProxy returns once the proxy listens and belongs to a tree. The context
// governs the start alone.
func StartProxy(ctx context.Context, c ProxyConfig) (*Proxy, error) {
	parts, err := c.parts()
	if err != nil {
		return nil, err
	}
	n, err := node.Start(ctx, parts)
	if err != nil {
		return nil, err
	}
	return &Proxy{n, parts.Log}, nil
}

// DNSAddrs returns the addresses on which the proxy serves DNS.
func (p *Proxy) DNSAddrs() []netip.AddrPort { return p.node.Sockets.DNS.Addrs() }

// EncryptedDNSAddrs returns the addresses on which it serves encrypted DNS.
func (p *Proxy) EncryptedDNSAddrs() (tls, https, quic []netip.AddrPort) {
	addrs := p.node.Sockets.DNS.EncryptedAddrs
	return addrs(listen.TLS), addrs(listen.HTTPS), addrs(listen.QUIC)
}

// APIURL returns the URL to give [NewClient] on this machine.
func (p *Proxy) APIURL() string { return p.node.Sockets.API.URL() }

// NewClient returns a client of the proxy that trusts its tree and, if the API has
// TLS, its certificate, whatever names that bears. Its changes go to the proxy directly, not over HTTP.
// ProxyConfig.APIAllow need not list its address.
func (p *Proxy) NewClient() (*Client, error) {
	direct := api.InProcess(p.node.Sockets.API.Client(), p.node.Replica, p.node.Closed)
	return NewClient(p.APIURL(), ClientOptions{
		Trees: []keyspace.ID{p.Tree()}, HTTPClient: direct, Warn: func(message string) { p.log.Warn(message) },
	})
}

// OverlayAddr returns the address at which other proxies reach this one.
func (p *Proxy) OverlayAddr() string { return p.node.Sockets.OverlayAddr }

// Tree returns the ID of the tree's directory, which is what clients trust.
func (p *Proxy) Tree() keyspace.ID { return p.node.Replica.Tree() }

// Founded reports whether this start made a new tree.
func (p *Proxy) Founded() bool { return p.node.Founded }

// IsRoot reports whether the proxy is the root of its tree.
func (p *Proxy) IsRoot() bool { return p.node.Replica.Engine.Status().Root }

// WaitReady waits until the proxy can answer for its zones, if only from stale
// copies. A new proxy must first catch up with its tree.
func (p *Proxy) WaitReady(ctx context.Context) error { return p.node.WaitReady(ctx) }

// ReopenDnstap starts a new dnstap file at once if the last has been moved away.
// The proxy would otherwise notice that within a second.
func (p *Proxy) ReopenDnstap() { p.node.Sockets.DNS.ReopenDnstap() }

// CountZoneFileError adds one to the metric loko_zone_file_errors_total. It is for
// a program that goes on serving although it could not apply a zone file.
func (p *Proxy) CountZoneFileError() { p.node.Meters.CountZoneFileError() }

// ReloadDNS takes up new options, and reads the files that they name, with no query lost.
// An option that is at fault keeps its old value, and the error says why; the TSIG keys and
// the rules for secondaries change together or not at all. The options for encrypted DNS,
// dnstap and the key-value zone are ignored, as they need a restart.
func (p *Proxy) ReloadDNS(o DNSOptions) (err error) {
	p.node.Frontend.Reconfigure(func(protocol *frontend.Protocol) { err = o.update(protocol) })
	balancers, balancerErr := o.balancers()
	if balancerErr == nil {
		p.node.Sockets.DNS.SetBalancers(balancers)
	}
	return errors.Join(err, balancerErr)
}

// ReloadAPIAllow replaces ProxyConfig.APIAllow, also for connections that are open.
// If one of the networks is at fault, the old ones stay.
func (p *Proxy) ReloadAPIAllow(networks []string) error {
	allowed, err := parseAPIAllow(networks)
	if err == nil {
		p.node.Sockets.API.Allow(allowed, p.log)
	}
	return err
}

// CountReload records, for the metrics loko_reload_failures_total and loko_last_reload_failed,
// how a program's reload of its configuration ended.
func (p *Proxy) CountReload(failed bool) { p.node.Meters.Reloaded(failed) }

// Close leaves the tree in good order, so that no update waits for this proxy's
// lease, and frees its ports and its folder.
func (p *Proxy) Close() error { return p.node.Close() }
