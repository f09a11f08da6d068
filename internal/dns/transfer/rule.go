package transfer

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/tsig"

	"github.com/miekg/dns"
)

const (
	dnsPort = 53
	// mappedBits come before the IPv4 address in ::ffff:192.0.2.1.
	mappedBits = 96
)

// everyZone stands in for the origin in a rule that names no zone.
const everyZone = ""

// Rules say who may transfer which zone, and whom to notify. They are immutable.
// The zero value allows nothing and notifies nobody.
type Rules struct {
	grants  map[string][]grant
	targets map[string][]target
	keys    tsig.Keyring
}

// ParseRules reads the rules that docs/reference/transfers.md describes.
func ParseRules(allow, notify []string, keys tsig.Keyring) (Rules, error) {
	grants, grantErr := parseByZone("allow-transfer", allow, keys, rule.grant)
	targets, targetErr := parseByZone("notify", notify, keys, rule.target)
	if err := errors.Join(grantErr, targetErr); err != nil {
		return Rules{}, err
	}
	return Rules{grants, targets, keys}, nil
}

// A Client is who asks for a transfer.
type Client struct {
	Addr netip.Addr
	Key  string // the name of the key whose signature has been verified, or empty
	TLS  bool   // it asks over TLS or QUIC
}

// Allows reports whether a client may transfer a zone.
func (r Rules) Allows(origin string, client Client) bool {
	admits := func(g grant) bool { return g.admits(client) }
	return slices.ContainsFunc(r.grants[everyZone], admits) || slices.ContainsFunc(r.grants[origin], admits)
}

// AsksForTLS reports whether some rule admits only clients that use TLS.
func (r Rules) AsksForTLS() bool {
	for _, grants := range r.grants {
		if slices.ContainsFunc(grants, func(g grant) bool { return g.tlsOnly }) {
			return true
		}
	}
	return false
}

// NotifyingOnly returns the rules without the secondaries that keep rejects. The key is
// the name of the one that signs a secondary's NOTIFY, or empty.
func (r Rules) NotifyingOnly(keep func(secondary netip.Addr, key string) bool) Rules {
	kept := make(map[string][]target)
	for origin, targets := range r.targets {
		for _, t := range targets {
			if keep(t.addr.Addr(), t.key) {
				kept[origin] = append(kept[origin], t)
			}
		}
	}
	r.targets = kept
	return r
}

// covers reports whether any rule applies to a zone.
func (r Rules) covers(origin string) bool {
	return len(r.grants[everyZone])+len(r.grants[origin])+len(r.targets[everyZone])+len(r.targets[origin]) > 0
}

func (r Rules) targetsOf(origin string) []target {
	return slices.Concat(r.targets[everyZone], r.targets[origin])
}

// A grant lets in the clients that meet all that it names.
type grant struct {
	network netip.Prefix
	key     string
	tlsOnly bool
}

func (g grant) admits(c Client) bool {
	inNetwork := !g.network.IsValid() || g.network.Contains(c.Addr.WithZone(""))
	hasKey := g.key == "" || g.key == c.Key
	return inNetwork && hasKey && (c.TLS || !g.tlsOnly)
}

// A target is a secondary to notify, and how.
type target struct {
	addr netip.AddrPort
	from netip.Addr
	key  string
}

// A rule is the parts of [ZONE=]TERM[,TERM...].
type rule struct{ origin, address, key, from, tls string }

func parseRule(text string, keys tsig.Keyring) (r rule, err error) {
	if zone, terms, ok := strings.Cut(text, "="); ok {
		var buf [rrset.MaxName]byte
		zone = strings.TrimSpace(zone)
		origin, err := rrset.PackName(&buf, dns.Fqdn(zone))
		if err != nil || zone == "" || zone == "*" || strings.Contains(zone, ":") {
			return r, errors.New("what comes before = is not a zone's name; for every zone, leave it and the = out")
		}
		r.origin, text = string(rrset.AppendLower(nil, origin)), terms
	}
	for term := range strings.SplitSeq(text, ",") {
		term, part := strings.TrimSpace(term), &r.address
		if name, ok := strings.CutPrefix(term, "key:"); ok {
			k, known := keys.Find(name)
			if !known {
				return r, errors.New("key: is not followed by the name of a TSIG key that this server was given")
			}
			term, part = k.Name, &r.key
		} else if from, ok := strings.CutPrefix(term, "from:"); ok {
			term, part = from, &r.from
		} else if term == "tls" {
			part = &r.tls
		}
		if term == "" || *part != "" {
			return r, errors.New("a part is empty or repeated; give each secondary a rule of its own")
		}
		*part = term
	}
	return r, nil
}

func (r rule) grant() (grant, error) {
	g := grant{key: r.key, tlsOnly: r.tls != ""}
	if g.tlsOnly && r.address == "" && r.key == "" {
		return g, errors.New("tls alone would let anybody in: add an address or key:NAME")
	}
	// In fe80::%eth0/64, ParseAddr would take the length for part of the interface's name.
	if addr, err := netip.ParseAddr(r.address); err == nil && !strings.Contains(r.address, "/") {
		g.network = netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen())
	} else if r.address != "" {
		if g.network, err = netip.ParsePrefix(r.address); err != nil {
			return g, errors.New("give an address, a network such as 192.0.2.0/24, or key:NAME")
		}
	}
	if addr := g.network.Addr(); addr.Is4In6() && g.network.Bits() >= mappedBits { // clients come unmapped
		g.network = netip.PrefixFrom(addr.Unmap(), g.network.Bits()-mappedBits)
	}
	if g.network != g.network.Masked() {
		return g, fmt.Errorf("%s has bits beyond its length: did you mean %s?", g.network, g.network.Masked())
	}
	if r.from != "" {
		return g, errors.New("from: is only for NOTIFY")
	}
	return g, nil
}

func (r rule) target() (target, error) {
	t := target{key: r.key}
	if r.tls != "" {
		return t, errors.New("tls is only for transfers: NOTIFY goes over UDP")
	}
	addr, err := netip.ParseAddr(r.address)
	if err == nil {
		t.addr = netip.AddrPortFrom(addr, dnsPort)
	} else {
		t.addr, err = netip.ParseAddrPort(r.address)
	}
	if err != nil || t.addr.Port() == 0 || t.addr.Addr().IsUnspecified() {
		return t, errors.New("give the secondary's address, such as 192.0.2.1 or [2001:db8::1]:5353")
	}
	if r.from != "" {
		if t.from, err = netip.ParseAddr(r.from); err != nil || t.from.Is4() != t.addr.Addr().Is4() {
			return t, errors.New("from: takes an address of this machine, in the family of the secondary's")
		}
	}
	return t, nil
}

// parseByZone sorts rules by zone. An error gives a rule's number and not its
// text, where a secret may have been put by mistake.
func parseByZone[T any](
	what string, texts []string, keys tsig.Keyring, convert func(rule) (T, error),
) (map[string][]T, error) {
	byZone := make(map[string][]T)
	for i, text := range texts {
		var v T
		r, err := parseRule(text, keys)
		if err == nil {
			v, err = convert(r)
		}
		if err != nil {
			return nil, fmt.Errorf("%s rule %d: %w", what, i+1, err)
		}
		byZone[r.origin] = append(byZone[r.origin], v)
	}
	return byZone, nil
}
