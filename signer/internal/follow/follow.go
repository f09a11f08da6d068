// Package follow keeps a copy of a zone from its primary server, as a secondary
// does (RFC 1034 §4.3.5, RFC 1995, RFC 1996, RFC 5936).
package follow

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/tsig"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/report"
)

// A Source is a zone and the server that it comes from.
type Source struct {
	Zone string `toml:"zone"`
	// Primary is HOST or HOST:PORT. For TLS it starts with tls://, and may end with
	// # and the name in its certificate.
	Primary string `toml:"primary"`
	// Key names the TSIG key for requests, if they need one.
	Key string `toml:"key"`
	// DNSSEC signs the zone here. Otherwise it is served as it comes.
	DNSSEC bool `toml:"dnssec"`
	// CAFile holds the certificates to trust for TLS, in place of the system's.
	CAFile string `toml:"ca-file"`
}

// A Follower follows one zone.
type Follower struct {
	origin      string
	source      Source
	primary     primary
	keys        tsig.Keyring
	key         tsig.Key // without a name if requests go unsigned
	addresses   atomic.Pointer[[]netip.Addr]
	notified    chan struct{}
	connections chan struct{} // a place for each, shared by the primary's followers
	retransfers chan chan<- outcome
	stopped     chan struct{}
	state       atomic.Pointer[httpapi.Follow]
	flagged     atomic.Pointer[httpapi.Follow] // nil without a [Follower.Flag]
	isCatalog   bool

	zone      zone      // as last transferred
	confirmed time.Time // when the primary last had that zone
	published bool
}

// A Copy is a zone as its primary has it.
type Copy struct {
	Origin string
	Serial uint32
	Tree   keyspace.Tree // of RRsets
	DNSSEC bool          // it is to be signed here
}

// A Publisher makes the served zone equal to a copy.
type Publisher func(context.Context, Copy) (report.Result, error)

// A Set is followers by the canonical names of their zones.
type Set struct {
	Zones       map[string]*Follower
	connections map[string]chan struct{} // by primary
}

// Add adds a follower for a source that is valid.
func (set *Set) Add(s Source, keys tsig.Keyring) error {
	f, err := newFollower(s, keys)
	if err != nil {
		return err
	}
	if set.Zones[f.origin] != nil {
		return errors.New("the zone is followed twice: keep one primary")
	}
	if set.Zones == nil {
		set.Zones, set.connections = make(map[string]*Follower), make(map[string]chan struct{})
	}
	if set.connections[s.Primary] == nil {
		set.connections[s.Primary] = make(chan struct{}, maxConnections)
	}
	set.Zones[f.origin], f.connections = f, set.connections[s.Primary]
	return nil
}

// AddCatalog is [Set.Add] for a catalog zone, from whose follower its members' are made.
func (set *Set) AddCatalog(s Source, keys tsig.Keyring) error {
	if err := set.Add(s, keys); err != nil {
		return err
	}
	origin, _ := zonefile.Name(s.Zone) // it has been checked
	set.Zones[dns.CanonicalName(origin)].isCatalog = true
	return nil
}

// Inherit takes over the followers of an earlier set whose source and key are
// unchanged, with their copies and their timers. Call it before any of set's runs.
func (set *Set) Inherit(old Set) {
	for origin, f := range set.Zones {
		primary := f.source.Primary
		if places := old.connections[primary]; places != nil {
			set.connections[primary], f.connections = places, places
		}
		if kept := old.Zones[origin]; kept != nil && kept.source == f.source && kept.key.Equal(f.key) {
			set.Zones[origin] = kept
		}
	}
}

func newFollower(s Source, keys tsig.Keyring) (*Follower, error) {
	origin, err := zonefile.Name(s.Zone)
	if err != nil {
		return nil, err
	}
	f := idleFollower(dns.CanonicalName(origin), s)
	if f.primary, err = parsePrimary(s); err != nil {
		return nil, err
	}
	var known bool
	f.key, known = keys.Find(s.Key)
	if s.Key != "" && !known {
		return nil, errors.New("its TSIG key is not among those given: name one of them, or add its file with --tsig-key")
	}
	// Whoever holds another key, as for updates, must not pass for the primary.
	f.keys = tsig.Keyring{f.key.Name: f.key}
	return f, nil
}

func idleFollower(origin string, s Source) *Follower {
	f := &Follower{
		origin: origin, source: s,
		notified: make(chan struct{}, 1), retransfers: make(chan chan<- outcome), stopped: make(chan struct{}),
	}
	f.state.Store(&httpapi.Follow{Zone: origin})
	f.addresses.Store(new([]netip.Addr))
	return f
}

// Member returns a follower of another zone, given its canonical name, with the same primary, key and connections.
func (f *Follower) Member(origin string) *Follower {
	m := idleFollower(origin, f.source)
	m.source.Zone = origin
	m.primary = f.primary
	m.keys = f.keys
	m.key = f.key
	m.connections = f.connections
	return m
}

// Origin returns the zone's canonical name.
func (f *Follower) Origin() string { return f.origin }

// Notify prompts a refresh, if the address is the primary's.
func (f *Follower) Notify(from netip.Addr) bool {
	if !slices.Contains(*f.addresses.Load(), plain(from)) {
		return false
	}
	select {
	case f.notified <- struct{}{}:
	default: // One is due already.
	}
	return true
}

func plain(a netip.Addr) netip.Addr { return a.Unmap().WithZone("") }
