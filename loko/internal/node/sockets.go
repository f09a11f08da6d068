package node

import (
	"cmp"
	"errors"
	"net"
	"os"
	"strings"

	"github.com/loko-dns/loko/internal/certfile"
	"github.com/loko-dns/loko/internal/networks"
	"github.com/loko-dns/loko/internal/plan/placement"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/api/apiserver"
	"github.com/loko-dns/loko/loko/internal/dns"
	"github.com/loko-dns/loko/loko/internal/dns/listen"
)

// SocketConfig says where the API and the overlay listen.
type SocketConfig struct {
	API, Overlay   string
	APICertificate *certfile.Pair // nil without TLS
	APIAllow       networks.List  // empty for everybody
	// Advertise is the overlay address that other proxies are told, if it is not the one listened on.
	Advertise string
	// ListenError makes the error for an address that cannot be listened on.
	ListenError func(service, addr string, cause error) error
}

// Sockets are all that a proxy listens on.
type Sockets struct {
	DNS dns.Sockets
	API apiserver.Socket
	// OverlayAddr is the address that other proxies are told.
	OverlayAddr string

	overlay net.Listener
	// advertisedAPI and advertisedDNS are what the tree is told.
	advertisedAPI string
	advertisedDNS []string
}

// bind opens every socket, or none. Nothing is served on them yet.
func bind(config Config) (*Sockets, error) {
	c := config.Sockets
	names, err := dns.Bind(config.DNS, config.Log)
	if failed, ok := errors.AsType[*listen.BindError](err); ok {
		return nil, c.ListenError(strings.TrimSuffix("dns-"+string(failed.Transport), "-"), failed.Addr, failed.Err)
	} else if err != nil {
		return nil, err
	}
	s := &Sockets{DNS: names, API: apiserver.Socket{Certificate: c.APICertificate, Gate: new(apiserver.Gate)}}
	for _, addr := range names.Addrs() {
		s.advertisedDNS = append(s.advertisedDNS, c.reachable(addr.String()))
	}
	s.API.Listener, err = net.Listen("tcp", c.API)
	if err != nil {
		return nil, errors.Join(c.ListenError("api", c.API, err), s.close())
	}
	s.API.Allow(c.APIAllow, config.Log)
	s.advertisedAPI = s.API.AdvertisedURL(c.reachable(s.API.Addr().String()), []string{c.API, c.Advertise}, config.Log)
	s.overlay, err = net.Listen("tcp", c.Overlay)
	if err != nil {
		return nil, errors.Join(c.ListenError("overlay", c.Overlay, err), s.close())
	}
	s.OverlayAddr = cmp.Or(c.Advertise, c.reachable(s.overlay.Addr().String()))
	return s, nil
}

// record returns what the proxy says of itself.
func (s *Sockets) record(site placement.Site) keyspace.Member {
	return keyspace.Member{
		Name: site.Name, Region: site.Region, Overlay: s.OverlayAddr, API: s.advertisedAPI, DNS: s.advertisedDNS,
	}
}

// close frees whichever ports their servers have not, and ends dnstap.
func (s *Sockets) close() error {
	for _, l := range []net.Listener{s.overlay, s.API.Listener} {
		if l != nil {
			l.Close()
		}
	}
	defer s.DNS.CloseDnstap()
	return s.DNS.Close()
}

// reachable returns the address by which others can reach a listener: its own,
// unless it listens on every address of the machine.
func (c SocketConfig) reachable(listener string) string {
	host, port, _ := net.SplitHostPort(listener)
	if !net.ParseIP(host).IsUnspecified() {
		return listener
	}
	advertised, _, _ := net.SplitHostPort(c.Advertise)
	return net.JoinHostPort(cmp.Or(advertised, Hostname()), port)
}

// Hostname returns the machine's name.
func Hostname() string {
	name, _ := os.Hostname()
	return cmp.Or(name, "localhost")
}
