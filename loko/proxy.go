package loko

import (
	"context"
	"crypto/ed25519"
	"log/slog"
	"net/netip"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/api"
	"github.com/loko-dns/loko/loko/internal/proxy"
)

// ProxyConfig describes a proxy. It needs Data, and on its first start either
// Join or Found.
type ProxyConfig struct {
	// Data is the proxy's own folder.
	Data string
	// DNS, API and Overlay are the HOST:PORT addresses to listen on. They default
	// to ports 5300, 8053 and 7053 on loopback. Port 0 picks a free one.
	DNS          []string
	DNSOptions   DNSOptions
	API, Overlay string
	// Advertise is the overlay address that other proxies are told, if it is not
	// the one listened on.
	Advertise string
	// APICertFile and APIKeyFile turn on TLS for the API. They are in PEM, and may
	// be replaced at any time.
	APICertFile, APIKeyFile string
	Name, Region            string
	// Workers is how many threads answer UDP; the default is one for each core.
	Workers int
	// Join is an invite. It is ignored once the proxy belongs to a tree.
	Join string
	// Lease is how long a proxy that is cut off can delay an update. The root's
	// setting holds for the whole tree. The default is 3 s.
	Lease time.Duration
	// LinkDelay, for demos and tests, gives a delay to add each way on the
	// connections that this proxy makes to another.
	LinkDelay func(peerName string) time.Duration
	// MaxChildren is how many children the proxy takes while they have anywhere
	// else to go. The default is 8.
	MaxChildren int
	// FixedParent keeps the proxy under the one that invited it, except while that
	// cannot reach the root.
	FixedParent bool

	// CacheLimit bounds how many keyspaces with replicas=demand a proxy other
	// than the root holds. Zero is no bound.
	CacheLimit int
	// MigrationThreshold is the share of a keyspace's recent demand that moves
	// it to a neighbour. The default is 0.75, and 1 turns migration off.
	MigrationThreshold float64
	// MigrationMaxSize keeps larger keyspaces in place. The default is 16 MiB.
	MigrationMaxSize int64
	// MigrationWindow is how long demand counts as recent. The default is 10 s.
	MigrationWindow time.Duration
	// BlockGrace is how long the blocks of a large value outlast the last entry
	// or upload that named them. The default is a day.
	BlockGrace time.Duration
	Forecast   ForecastOptions
	// Placement, if not nil, moves keyspaces by budget and not by the threshold.
	Placement *PlacementOptions

	// Logger may be nil.
	Logger *slog.Logger
	// Found is called if Data is new and Join is empty. It returns the first
	// change of a new tree's directory, and the identity key of a keyspace that
	// this change admits as a proxy.
	Found func() (directory *keyspace.Change, member ed25519.PrivateKey, err error)
	// Prepared, unless it is nil, makes /readyz fail until it is closed.
	Prepared <-chan struct{}
	// OnMembers, unless it is nil, is told the tree's other members at the start
	// and whenever they change, one call at a time. A proxy that joins under this
	// one waits for the call.
	OnMembers func(tree keyspace.ID, others []Peer)
}

// Check returns the error that [StartProxy] would for a setting out of range.
func (c ProxyConfig) Check() error { return proxy.Config(c).Check() }

// Tree returns the tree that the data folder belongs to, or the zero ID if the
// next start must join or start one. It fails if Join is for another tree.
// It changes nothing, and works while a proxy runs on the folder.
func (c ProxyConfig) Tree() (keyspace.ID, error) { return proxy.Config(c).Tree() }

// DNSOptions turn on encrypted DNS, zone transfers, NOTIFY, NSID, rate limiting and dnstap.
// Their fields follow the flags of `loko serve`: TLS, HTTPS, QUIC, CertFile, KeyFile,
// TSIGKeys, AllowTransfer, Notify, NSID, CookieSecretFile, NoCookies, RateLimit,
// RateLimitSlip and Dnstap.
type DNSOptions = proxy.DNSOptions

// A ListenError reports an address that a proxy could not listen on. Its fields
// are Service ("dns", "dns-tls", "dns-https", "dns-quic", "api" or "overlay"), Addr and Err.
type ListenError = proxy.ListenError

// A Proxy is a running member of a tree. It holds no owner's key.
type Proxy struct{ proxy *proxy.Proxy }

// StartProxy returns once the proxy listens and belongs to a tree. The context
// governs the start alone.
func StartProxy(ctx context.Context, c ProxyConfig) (*Proxy, error) {
	p, err := proxy.Start(ctx, proxy.Config(c))
	if err != nil {
		return nil, err
	}
	return &Proxy{p}, nil
}

// DNSAddrs returns the addresses on which the proxy serves DNS.
func (p *Proxy) DNSAddrs() []netip.AddrPort { return p.proxy.DNSAddrs() }

// EncryptedDNSAddrs returns the addresses on which it serves encrypted DNS.
func (p *Proxy) EncryptedDNSAddrs() (tls, https, quic []netip.AddrPort) {
	return p.proxy.EncryptedDNSAddrs()
}

// APIURL returns the URL to give [NewClient] on this machine.
func (p *Proxy) APIURL() string { return p.proxy.APIURL() }

// NewClient returns a client of the proxy that trusts its tree and, if the API has
// TLS, its certificate, whatever names that bears. Its changes go to the proxy directly, not over HTTP.
func (p *Proxy) NewClient() (*Client, error) {
	direct := api.InProcess(p.proxy.APIClient(), p.proxy, p.proxy.Closed)
	return NewClient(p.APIURL(), ClientOptions{Trees: []keyspace.ID{p.Tree()}, HTTPClient: direct})
}

// OverlayAddr returns the address at which other proxies reach this one.
func (p *Proxy) OverlayAddr() string { return p.proxy.OverlayAddr() }

// Tree returns the ID of the tree's directory, which is what clients trust.
func (p *Proxy) Tree() keyspace.ID { return p.proxy.Tree() }

// Founded reports whether this start made a new tree.
func (p *Proxy) Founded() bool { return p.proxy.Founded() }

// IsRoot reports whether the proxy is the root of its tree.
func (p *Proxy) IsRoot() bool { return p.proxy.IsRoot() }

// WaitReady waits until the proxy can answer for its zones, if only from stale
// copies. A new proxy must first catch up with its tree.
func (p *Proxy) WaitReady(ctx context.Context) error { return p.proxy.WaitReady(ctx) }

// ReopenDnstap starts a new dnstap file at once if the last has been moved away.
// The proxy would otherwise notice that within a second.
func (p *Proxy) ReopenDnstap() { p.proxy.ReopenDnstap() }

// CountZoneFileError adds one to the metric loko_zone_file_errors_total. It is for
// a program that goes on serving although it could not apply a zone file.
func (p *Proxy) CountZoneFileError() { p.proxy.CountZoneFileError() }

// Close leaves the tree in good order, so that no update waits for this proxy's
// lease, and frees its ports and its folder.
func (p *Proxy) Close() error { return p.proxy.Close() }
