package proxy

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/plan/placement"
	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/keyspace"
)

const (
	defaultLease = 3 * time.Second
	minLease     = 100 * time.Millisecond
	maxLease     = time.Minute
	// maxLabel bounds a proxy's name and its region.
	maxLabel = 64
)

// Config is loko.ProxyConfig, which says what the fields mean.
type Config struct {
	Data                    string
	DNS                     []string
	DNSOptions              DNSOptions
	API, Overlay, Advertise string
	APICertFile, APIKeyFile string
	Name, Region            string
	Workers                 int
	Join                    string
	Lease                   time.Duration
	LinkDelay               func(peerName string) time.Duration
	MaxChildren             int
	FixedParent             bool
	CacheLimit              int
	MigrationThreshold      float64
	MigrationMaxSize        int64
	MigrationWindow         time.Duration
	BlockGrace              time.Duration
	Forecast                ForecastOptions
	Placement               *placement.Options
	Logger                  *slog.Logger
	Found                   func() (directory *keyspace.Change, member ed25519.PrivateKey, err error)
	Prepared                <-chan struct{}
	OnMembers               func(tree keyspace.ID, others []httpapi.Peer)
}

func (c Config) withDefaults() Config {
	if len(c.DNS) == 0 {
		c.DNS = []string{"127.0.0.1:5300"}
	}
	c.API, c.Overlay = cmp.Or(c.API, "127.0.0.1:8053"), cmp.Or(c.Overlay, "127.0.0.1:7053")
	c.Lease = cmp.Or(c.Lease, defaultLease)
	c.BlockGrace = cmp.Or(c.BlockGrace, defaultBlockGrace)
	c.MaxChildren = cmp.Or(c.MaxChildren, shape.DefaultMaxChildren)
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	if c.LinkDelay == nil {
		c.LinkDelay = func(string) time.Duration { return 0 }
	}
	return c
}

// Check reports a setting that is out of range, or a file that cannot be used.
func (c Config) Check() error {
	c = c.withDefaults()
	_, err := c.DNSOptions.load(c.Logger)
	_, certErr := c.apiCertificate()
	return errors.Join(c.check(), err, certErr)
}

// Tree returns the tree that the data folder belongs to, if any.
func (c Config) Tree() (keyspace.ID, error) {
	file, err := openIdentity(c.Data)
	if err != nil {
		return keyspace.ID{}, err
	}
	me := file.get()
	return me.Tree, c.checkInvite(me)
}

func (c Config) check() error {
	switch {
	case c.Data == "":
		return errors.New("a proxy needs a data folder")
	case c.Lease < minLease || c.Lease > maxLease:
		return fmt.Errorf("a lease of %v is out of range: use %v to %v", c.Lease, minLease, maxLease)
	case c.MigrationThreshold != 0 && !(c.MigrationThreshold >= 0.5 && c.MigrationThreshold <= 1):
		return fmt.Errorf("a migration threshold of %v is out of range: use 0.5 to 1, where 1 turns migration off", c.MigrationThreshold)
	case c.BlockGrace < time.Second:
		return fmt.Errorf("a grace of %v for blocks is out of range: use 1s or more", c.BlockGrace)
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
	return errors.Join(checkLabel("name", c.Name), checkLabel("region", c.Region), c.Forecast.check(), c.checkPlacement())
}

func checkLabel(what, label string) error {
	if len(label) > maxLabel || !utf8.ValidString(label) || strings.ContainsFunc(label, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return fmt.Errorf("a proxy's %s is at most %d bytes of printable text, unlike %.80q", what, maxLabel, label)
	}
	return nil
}

func (c Config) nameOf(self keyspace.ID) string { return cmp.Or(c.Name, "proxy-"+self.String()[:6]) }

// reachable returns the address by which others can reach a listener: its own,
// unless it listens on every address of the machine.
func (c Config) reachable(listener string) string {
	host, port, _ := net.SplitHostPort(listener)
	if !net.ParseIP(host).IsUnspecified() {
		return listener
	}
	if host, _, _ = net.SplitHostPort(c.Advertise); host == "" {
		host = hostname()
	}
	return net.JoinHostPort(host, port)
}

func hostname() string {
	name, _ := os.Hostname()
	return cmp.Or(name, "localhost")
}
