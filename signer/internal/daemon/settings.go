package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"slices"
	"strconv"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/transfer"
	"github.com/loko-dns/loko/internal/dnsdata/tsig"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/signer/internal/flatten"
	"github.com/loko-dns/loko/signer/internal/follow"
	"github.com/loko-dns/loko/signer/internal/health"
	"github.com/loko-dns/loko/signer/internal/update"
	"github.com/loko-dns/loko/signer/internal/web/server"
)

const defaultListen = "127.0.0.1:5320"

// Config is signer.DaemonConfig, where its fields are described.
type Config struct {
	Listen   string
	TSIGKeys []string
	Allow    []update.Grant
	Follow   []follow.Source
	Checks   []health.Check

	FollowCatalogs []follow.Source
	Resolver       string

	AllowTransfer           []string
	Relay                   bool
	HTTP, HTTPCert, HTTPKey string
	View                    string

	Logger *slog.Logger
	Ready  func(addr string)
}

// Check returns all the mistakes that show without starting anything.
func (c Config) Check() error {
	_, err := newSettings(c)
	return err
}

// sources returns all that is followed by name.
func (c Config) sources() []follow.Source { return slices.Concat(c.Follow, c.FollowCatalogs) }

func (c Config) web() server.Config {
	return server.Config{Addr: c.HTTP, CertFile: c.HTTPCert, KeyFile: c.HTTPKey}
}

// settings are a Config that has been checked and read. Once in force, they are only replaced whole.
type settings struct {
	config     Config
	keys       tsig.Keyring
	policy     update.Policy
	transfers  transfer.Rules
	relayOffer httpapi.RelayOffer
	followers  follow.Set
	catalogs   follow.Set
	resolver   flatten.Resolver
	monitors   map[string]*health.Monitor
}

func newSettings(c Config) (*settings, error) {
	keys, err := tsig.Load(c.TSIGKeys...)
	if err != nil {
		return nil, err
	}
	s := &settings{config: c, keys: keys, monitors: make(map[string]*health.Monitor)}
	var faults []error
	_, port, _ := net.SplitHostPort(cmp.Or(c.Listen, defaultListen))
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		faults = append(faults, fmt.Errorf("listen %q is not HOST:PORT, such as %s", c.Listen, defaultListen))
	}
	s.transfers, err = transfer.ParseRules(c.AllowTransfer, nil, keys)
	faults = append(faults, err, c.web().Check(), s.checkRelay())
	s.resolver, err = flatten.ParseResolver(c.Resolver)
	faults = append(faults, err)
	if s.transfers.AsksForTLS() {
		faults = append(faults, errors.New("allow-transfer: the signer's DNS port has no TLS: leave out tls"))
	}
	if c.View != "" {
		faults = append(faults, view.Name(c.View).Check())
	}
	if c.Relay {
		s.relayOffer = httpapi.NewRelayOffer(slices.Collect(maps.Keys(keys)))
	}
	for i, grant := range c.Allow {
		if err := s.addGrant(grant); err != nil {
			faults = append(faults, fmt.Errorf("allow %d: %w", i+1, err))
		}
	}
	for _, zone := range c.Follow {
		if err := s.followers.Add(zone, keys); err != nil {
			faults = append(faults, fmt.Errorf("follow %q: %w", zone.Zone, err))
		}
	}
	for _, catalog := range c.FollowCatalogs {
		if err := s.addCatalog(catalog); err != nil {
			faults = append(faults, fmt.Errorf("follow-catalog %q: %w", catalog.Zone, err))
		}
	}
	for _, check := range c.Checks {
		if err := s.addCheck(check); err != nil {
			faults = append(faults, fmt.Errorf("check %q: %w", check.Name, err))
		}
	}
	if len(keys) > 0 && len(c.Allow)+len(c.AllowTransfer) == 0 && !slices.ContainsFunc(c.sources(),
		func(z follow.Source) bool { return z.Key != "" }) {
		faults = append(faults, errors.New("no TSIG key is used: "+
			"allow one some names, such as **.example.com for a whole zone, or name one for a followed zone"))
	}
	return s, errors.Join(faults...)
}

func (s *settings) checkRelay() error {
	switch {
	case !s.config.Relay:
	case len(s.keys)+len(s.config.sources()) == 0:
		return errors.New("there is nothing to relay: give a TSIG key and allow it some names, or follow a zone")
	case len(s.keys) > httpapi.MaxRelayKeys:
		return fmt.Errorf("a signer can relay for %d TSIG keys: share them out among several", httpapi.MaxRelayKeys)
	}
	return nil
}

func (s *settings) addGrant(g update.Grant) error {
	key, ok := s.keys.Find(g.Key)
	if g.Key == "" && len(s.keys) == 1 {
		for _, key = range s.keys {
			ok = true
		}
	}
	switch {
	case len(s.keys) == 0:
		return errors.New("updates need a TSIG key: make one with tsig-keygen, and give its file")
	case !ok: // What was typed is not quoted, as it may be a secret.
		return fmt.Errorf("name one of the TSIG keys: %q", slices.Sorted(maps.Keys(s.keys)))
	}
	return s.policy.Add(key.Name, g)
}

func (s *settings) addCatalog(source follow.Source) error {
	if err := s.catalogs.AddCatalog(source, s.keys); err != nil {
		return err
	}
	for origin := range s.catalogs.Zones {
		if s.followers.Zones[origin] != nil {
			return fmt.Errorf("%s is followed both as a zone and as a catalog: keep one", origin)
		}
	}
	return nil
}

func (s *settings) addCheck(c health.Check) error {
	m, err := health.New(c)
	if err != nil {
		return err
	} else if s.monitors[m.Name()] != nil {
		return errors.New("the name has two checks: list all its addresses in one")
	}
	s.monitors[m.Name()] = m
	return nil
}

// inherit takes over the followers and monitors that are unchanged, and so keeps what they know.
func (s *settings) inherit(old *settings) {
	s.followers.Inherit(old.followers)
	s.catalogs.Inherit(old.catalogs)
	for name, m := range s.monitors {
		if m.SameCheck(old.monitors[name]) {
			s.monitors[name] = old.monitors[name]
		}
	}
}

// listen returns the address to bind, or "" if no request could be of use.
func (s *settings) listen() string {
	if len(s.config.Allow)+len(s.config.sources())+len(s.config.AllowTransfer) == 0 {
		return ""
	}
	return cmp.Or(s.config.Listen, defaultListen)
}

// keysChanged reports whether the files now hold other TSIG keys.
func (s *settings) keysChanged() (bool, error) {
	keys, err := tsig.Load(s.config.TSIGKeys...)
	return err == nil && !maps.EqualFunc(keys, s.keys, tsig.Key.Equal), err
}

func (s *settings) writable(origin string) error {
	if s.followers.Zones[origin] != nil {
		return refuseFollowed(origin)
	}
	return nil
}

func refuseFollowed(origin string) error {
	return update.Refuse(dns.RcodeRefused, "zone %s follows a primary: change it there", origin)
}
