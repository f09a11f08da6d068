package rebind

import (
	"cmp"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/loko-dns/loko/keyspace"
)

// A scope is how far inside a network an address lies.
type scope uint8

const (
	public scope = iota
	private
	loopback
	// never is for link-local, multicast and unspecified addresses.
	never
)

// sharedSpace is from RFC 6598.
var sharedSpace = netip.MustParsePrefix("100.64.0.0/10")

func scopeOf(a netip.Addr) scope {
	switch a = a.Unmap(); {
	case a.IsLoopback():
		return loopback
	case !a.IsGlobalUnicast() || a.Zone() != "" || a.Is4() && a.As4()[0] == 0:
		return never
	case a.IsPrivate() || sharedSpace.Contains(a):
		return private
	}
	return public
}

// A Reach says where members' records may send a client: no further inside a
// network, and with no less protection, than the URLs that its user gave.
type Reach struct {
	resolve func(host string) []netip.Addr
	scope   scope
	secure  bool
}

// NewReach returns the reach of a client that was given some URLs. resolve
// returns the addresses of a host name, or none.
func NewReach(given []string, resolve func(host string) []netip.Addr) Reach {
	r := Reach{resolve: resolve}
	for _, text := range given {
		u, err := url.Parse(text)
		if err != nil {
			continue
		}
		r.secure = r.secure || u.Scheme == "https"
		// The widest address counts, lest a name gain reach by adding a narrow one.
		widest := never
		for _, a := range r.addresses(u.Hostname()) {
			widest = min(widest, scopeOf(a))
		}
		if widest != never {
			r.scope = max(r.scope, widest)
		}
	}
	return r
}

func (r Reach) addresses(host string) []netip.Addr {
	if a, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{a}
	}
	return r.resolve(host)
}

// Follow returns the URL at which to try a member, if it is within reach.
func (r Reach) Follow(m keyspace.Member) (string, bool) {
	u, err := url.Parse(m.API)
	if err != nil || u.Hostname() == "" || strings.TrimSuffix(m.API, "/") != u.Scheme+"://"+u.Host {
		return "", false
	}
	if u.Scheme != "https" && (u.Scheme != "http" || r.secure) {
		return "", false
	}
	addresses := r.addresses(u.Hostname())
	if len(addresses) == 0 || slices.ContainsFunc(addresses, func(a netip.Addr) bool { return !r.allows(a, m) }) {
		return "", false
	}
	if u.Scheme == "https" {
		return "https://" + u.Host, true
	}
	// No certificate ties the name to a server, so keep the address that was
	// checked: a second look-up might give another.
	host := slices.MinFunc(addresses, netip.Addr.Compare).Unmap().String()
	return "http://" + net.JoinHostPort(host, cmp.Or(u.Port(), "80")), true
}

func (r Reach) allows(a netip.Addr, m keyspace.Member) bool {
	if s := scopeOf(a); s != loopback || s > r.scope {
		return s <= r.scope
	}
	// The API listens on loopback by default, so a member on another machine names
	// an address that means something else here. Its overlay address gives it away.
	host, _, _ := net.SplitHostPort(m.Overlay)
	overlay := r.addresses(host)
	return len(overlay) > 0 && !slices.ContainsFunc(overlay, func(a netip.Addr) bool { return scopeOf(a) != loopback })
}
