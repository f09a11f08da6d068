// Package health probes the addresses of a name, and publishes those that work.
package health

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
)

const (
	defaultInterval = 10 * time.Second
	minInterval     = 100 * time.Millisecond
	// defaultTimeout leaves part of a second for the change, so that an address
	// that falls silent is gone within the interval and one second.
	defaultTimeout = 700 * time.Millisecond
	defaultFall    = 1
	defaultRise    = 2
	defaultTTL     = 30
	maxAddresses   = 64
)

// A Check publishes the A and AAAA records of a name: its working primary
// addresses, else its working backups, else all. Each family is chosen apart.
type Check struct {
	Name    string   `toml:"name"`
	Primary []string `toml:"primary"`
	Backup  []string `toml:"backup"`
	// Probe is a URL such as https://www.example.com/health or tcp://:25. The
	// connection goes to each address. The host, which defaults to Name, is only
	// for the Host header and the certificate.
	Probe string `toml:"probe"`
	// SkipVerify accepts any certificate.
	SkipVerify bool `toml:"skip-verify"`

	// The rest have defaults, which docs/reference/signer.md lists.
	Interval time.Duration `toml:"interval"`
	Timeout  time.Duration `toml:"timeout"`
	Fall     int           `toml:"fall"` // failures in a row that take an address out
	Rise     int           `toml:"rise"` // successes in a row that bring it back
	TTL      *int64        `toml:"ttl"`
}

// New returns a monitor for a check that is valid.
func New(c Check) (*Monitor, error) {
	name, err := zonefile.Name(c.Name)
	if err != nil {
		return nil, err
	}
	m := &Monitor{
		check: c, name: dns.CanonicalName(name), interval: cmp.Or(c.Interval, defaultInterval),
		fall: cmp.Or(c.Fall, defaultFall), rise: cmp.Or(c.Rise, defaultRise), families: make(map[uint16][]*address),
	}
	m.timeout = cmp.Or(c.Timeout, min(defaultTimeout, m.interval))
	ttl := *cmp.Or(c.TTL, new(int64(defaultTTL)))
	switch {
	case m.interval < minInterval:
		return nil, fmt.Errorf(`the interval is %v: give at least %v, with its unit, such as "10s"`,
			m.interval, minInterval)
	case m.timeout < time.Millisecond || m.timeout > m.interval:
		return nil, fmt.Errorf(`the timeout is %v: give from 1ms up to the interval, with its unit, such as "500ms"`,
			m.timeout)
	case m.fall < 1 || m.rise < 1:
		return nil, errors.New("fall and rise count probes, and must be at least 1")
	case ttl < 0 || ttl > math.MaxInt32:
		return nil, fmt.Errorf("the TTL is %d: give seconds, from 0 to %d", ttl, math.MaxInt32)
	case len(c.Primary) == 0:
		return nil, errors.New("no primary address: list at least one")
	case len(c.Primary)+len(c.Backup) > maxAddresses:
		return nil, fmt.Errorf("too many addresses: a check takes %d", maxAddresses)
	}
	for i, text := range slices.Concat(c.Primary, c.Backup) {
		ip, err := netip.ParseAddr(text)
		ip = ip.Unmap()
		if err != nil || ip.Zone() != "" || ip.IsUnspecified() {
			return nil, fmt.Errorf("%q is not an address to publish: write it like 192.0.2.1 or 2001:db8::1", text)
		}
		a := &address{ip: ip, record: record(m.name, uint32(ttl), ip), backup: i >= len(c.Primary)}
		rrtype := a.record.Header().Rrtype
		if slices.ContainsFunc(m.families[rrtype], func(other *address) bool { return other.ip == ip }) {
			return nil, fmt.Errorf("%s is listed twice: keep one", ip)
		}
		m.families[rrtype] = append(m.families[rrtype], a)
	}
	m.probe, err = newProbe(c.Probe, m.name, c.SkipVerify)
	return m, err
}

func record(name string, ttl uint32, ip netip.Addr) dns.RR {
	h := dns.RR_Header{Name: name, Rrtype: dns.TypeA, Class: dns.ClassINET, Ttl: ttl}
	if ip.Is4() {
		return &dns.A{Hdr: h, A: ip.AsSlice()}
	}
	h.Rrtype = dns.TypeAAAA
	return &dns.AAAA{Hdr: h, AAAA: ip.AsSlice()}
}
