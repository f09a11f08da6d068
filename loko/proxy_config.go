package loko

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/loko-dns/loko/internal/certfile"
	"github.com/loko-dns/loko/internal/networks"
	"github.com/loko-dns/loko/internal/plan/placement"
	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/enroll"
	"github.com/loko-dns/loko/loko/internal/cluster/identity"
	"github.com/loko-dns/loko/loko/internal/cluster/uplink"
	"github.com/loko-dns/loko/loko/internal/node"
	"github.com/loko-dns/loko/loko/internal/replica"
	"github.com/loko-dns/loko/loko/internal/store/archive"
	"github.com/loko-dns/loko/overlay"
)

const (
	defaultLease      = 3 * time.Second
	minLease          = 100 * time.Millisecond
	defaultBlockGrace = 24 * time.Hour

	defaultBlockCacheSize = 256 << 20
	minBlockCacheSize     = 512 << 10 // a block, and the list without which it is not kept

	defaultHistoryAge  = 30 * 24 * time.Hour
	defaultHistorySize = 4 << 30
	minHistorySize     = 1 << 20

	// maxLabel bounds a proxy's name and its region.
	maxLabel = 64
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
	// APIAllow lists the addresses and networks that may use the API, the status page and
	// the metrics. Loopback is not implied. If it is empty, everybody may.
	APIAllow     []string
	Name, Region string
	// Workers is how many threads answer UDP; the default is one for each core.
	Workers int
	// Join is an invite. Once the proxy belongs to a tree, it only says where to look for
	// members that have moved, and may be the overlay address of any of them.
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
	// BlockCacheSize bounds the blocks of large values that the proxy caches on disk,
	// in bytes. The default is 256 MiB, and a negative size turns the cache off.
	BlockCacheSize int64
	// HistoryAge is how long the root, and each member of a root group, keeps every
	// change. The default is 30 days.
	HistoryAge time.Duration
	// HistorySize bounds that history on disk, in bytes, for all keyspaces together.
	// The default is 4 GiB, and the least is 1 MiB.
	HistorySize int64

	Forecast ForecastOptions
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
func (c ProxyConfig) Check() error {
	c = c.withDefaults()
	_, err := c.DNSOptions.load(c.Logger)
	_, certErr := c.apiCertificate()
	_, allowErr := parseAPIAllow(c.APIAllow)
	return errors.Join(c.checkRanges(), err, certErr, allowErr)
}

// Tree returns the tree that the data folder belongs to, or the zero ID if the
// next start must join or start one. It fails if Join is for another tree.
// It changes nothing, and works while a proxy runs on the folder.
func (c ProxyConfig) Tree() (keyspace.ID, error) {
	file, err := identity.Open(c.Data)
	if err != nil {
		return keyspace.ID{}, err
	}
	me := file.Get()
	return me.Tree, enroll.Config{Join: c.Join}.CheckInvite(c.Data, me)
}

// parts checks the settings, reads the files that they name, and deals them out to the proxy's parts.
func (c ProxyConfig) parts() (node.Config, error) {
	c = c.withDefaults()
	if err := c.checkRanges(); err != nil {
		return node.Config{}, err
	}
	names, err := c.DNSOptions.load(c.Logger)
	if err != nil {
		return node.Config{}, err
	}
	allowed, err := parseAPIAllow(c.APIAllow)
	if err != nil {
		return node.Config{}, err
	}
	names.Addrs, names.Workers = c.DNS, c.Workers
	names.Identity = cmp.Or(c.Name, node.Hostname())
	names.Protocol.Name, names.Protocol.Region = c.Name, c.Region
	terms, _ := c.placementTerms() // checked
	certificate, err := c.apiCertificate()
	return node.Config{
		Data: c.Data, Name: c.Name, DNS: names, Log: c.Logger,
		Sockets: node.SocketConfig{
			API: c.API, APICertificate: certificate, APIAllow: allowed, Overlay: c.Overlay, Advertise: c.Advertise,
			ListenError: func(service, addr string, cause error) error { return &ListenError{service, addr, cause} },
		},
		Enroll: enroll.Config{Join: c.Join, Found: c.Found},
		Replica: replica.Config{
			Region: c.Region, Lease: c.Lease, CacheLimit: c.CacheLimit, Log: c.Logger,
			History: archive.Limits{Age: c.HistoryAge, Size: c.HistorySize},
			Migration: overlay.Migration{
				Threshold: c.MigrationThreshold, MaxSize: c.MigrationMaxSize, Window: c.MigrationWindow,
			},
		},
		Uplink: uplink.Config{
			Region: c.Region, Lease: c.Lease, MaxChildren: c.MaxChildren, FixedParent: c.FixedParent,
		},
		LinkDelay: c.LinkDelay, Notify: c.OnMembers, BlockGrace: c.BlockGrace, Prepared: c.Prepared,
		BlockCacheSize: c.BlockCacheSize, Placement: terms, Forecast: c.Forecast.settings(),
	}, err
}

func (c ProxyConfig) withDefaults() ProxyConfig {
	if len(c.DNS) == 0 {
		c.DNS = []string{"127.0.0.1:5300"}
	}
	c.API, c.Overlay = cmp.Or(c.API, "127.0.0.1:8053"), cmp.Or(c.Overlay, "127.0.0.1:7053")
	c.Lease = cmp.Or(c.Lease, defaultLease)
	c.BlockGrace = cmp.Or(c.BlockGrace, defaultBlockGrace)
	c.BlockCacheSize = cmp.Or(c.BlockCacheSize, defaultBlockCacheSize)
	c.HistoryAge = cmp.Or(c.HistoryAge, defaultHistoryAge)
	c.HistorySize = cmp.Or(c.HistorySize, defaultHistorySize)
	c.MaxChildren = cmp.Or(c.MaxChildren, shape.DefaultMaxChildren)
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	if c.LinkDelay == nil {
		c.LinkDelay = func(string) time.Duration { return 0 }
	}
	return c
}

func (c ProxyConfig) checkRanges() error {
	switch {
	case c.Data == "":
		return errors.New("a proxy needs a data folder")
	case c.Lease < minLease || c.Lease > replica.MaxLease:
		return fmt.Errorf("a lease of %v is out of range: use %v to %v", c.Lease, minLease, replica.MaxLease)
	case c.MigrationThreshold != 0 && !(c.MigrationThreshold >= 0.5 && c.MigrationThreshold <= 1):
		return fmt.Errorf("a migration threshold of %v is out of range: use 0.5 to 1, where 1 turns migration off",
			c.MigrationThreshold)
	case c.BlockGrace < time.Second:
		return fmt.Errorf("a grace of %v for blocks is out of range: use 1s or more", c.BlockGrace)
	case c.BlockCacheSize > 0 && c.BlockCacheSize < minBlockCacheSize:
		return fmt.Errorf("a block cache of %d bytes is too small for a block and its list: use 512KiB or more, or none",
			c.BlockCacheSize)
	case c.HistoryAge < time.Second:
		return fmt.Errorf("an age of %v for history is out of range: use 1s or more", c.HistoryAge)
	case c.HistorySize < minHistorySize:
		return fmt.Errorf("a size of %d bytes for history is out of range: use 1MiB or more", c.HistorySize)
	case c.MaxChildren < 0:
		return fmt.Errorf("a bound of %d children is out of range: use 1 or more", c.MaxChildren)
	case c.Workers < 0 || c.CacheLimit < 0 || c.MigrationMaxSize < 0 || c.MigrationWindow < 0:
		return errors.New("the workers, the cache limit and the migration settings cannot be negative")
	}
	if c.Advertise != "" {
		if host, port, _ := net.SplitHostPort(c.Advertise); host == "" || port == "" {
			return fmt.Errorf("the address to advertise, %q, is not HOST:PORT", c.Advertise)
		}
	}
	_, placementErr := c.placementTerms()
	return errors.Join(checkLabel("name", c.Name), checkLabel("region", c.Region), c.Forecast.check(), placementErr)
}

func checkLabel(what, label string) error {
	unprintable := func(r rune) bool { return !unicode.IsPrint(r) }
	if len(label) > maxLabel || !utf8.ValidString(label) || strings.ContainsFunc(label, unprintable) {
		return fmt.Errorf("a proxy's %s is at most %d bytes of printable text, unlike %.80q", what, maxLabel, label)
	}
	return nil
}

// placementTerms returns nil unless keyspaces move by budget.
func (c ProxyConfig) placementTerms() (*placement.Terms, error) {
	if c.Placement == nil {
		return nil, nil
	}
	if c.MigrationThreshold != 0 {
		return nil, errors.New("placement by budget takes the place of the migration threshold: set only one of them")
	}
	return placement.NewTerms(*c.Placement)
}

func parseAPIAllow(texts []string) (networks.List, error) { return parseNetworks("api-allow", texts) }

func parseNetworks(setting string, texts []string) (networks.List, error) {
	list, err := networks.ParseList(texts)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", setting, err)
	}
	return list, nil
}

// apiCertificate returns nil if the API is to be plain HTTP.
func (c ProxyConfig) apiCertificate() (*certfile.Pair, error) {
	if c.APICertFile == "" && c.APIKeyFile == "" {
		return nil, nil
	}
	return openCertificate("TLS for the API", c.APICertFile, c.APIKeyFile, c.Logger)
}

func openCertificate(purpose, certFile, keyFile string, log *slog.Logger) (*certfile.Pair, error) {
	if certFile == "" || keyFile == "" {
		return nil, fmt.Errorf("%s needs both a certificate file and a key file", purpose)
	}
	return certfile.Open(certFile, keyFile, log)
}
