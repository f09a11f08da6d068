// Package dns is a proxy's name server. It joins the sockets of package listen to
// the frontend, which answers from the replica's copies and reads through its engine.
package dns

import (
	"log/slog"

	"github.com/loko-dns/loko/internal/certfile"
	"github.com/loko-dns/loko/internal/networks"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/dns/frontend"
	"github.com/loko-dns/loko/loko/internal/dns/kvzone"
	"github.com/loko-dns/loko/loko/internal/dns/listen"
	"github.com/loko-dns/loko/loko/internal/dns/tap"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
)

// Config describes the name server.
type Config struct {
	// Addrs are served over UDP and TCP, and Encrypted with Certificate.
	Addrs       []string
	Encrypted   map[listen.Transport][]string
	Certificate *certfile.Pair // nil if there is none
	Workers     int
	Protocol    frontend.Protocol
	// KV is nil unless keyspaces are served by their IDs.
	KV *kvzone.Zone
	// Balancers are the peers that name their clients by the PROXY protocol.
	Balancers networks.List
	// Dnstap is where to log queries, if anywhere, and Identity who to log them as.
	Dnstap   tap.Target
	Identity string
}

// NewFrontend returns a frontend with no zones, which reads through an engine.
func NewFrontend(c Config, e *engine.Engine, directory func() keyspace.Directory) *frontend.Frontend {
	f := frontend.New(&source{engine: e, directory: directory})
	f.Configure(c.Protocol)
	if c.KV != nil {
		f.ServeKV(c.KV, directory)
	}
	return f
}

// Sockets are the name server's, with the log of what passes through them.
type Sockets struct {
	*listen.Server
	tap *tap.Tap // nil without dnstap
}

// Bind opens every socket, or none. Queries wait until [listen.Server.Serve].
func Bind(c Config, log *slog.Logger) (s Sockets, err error) {
	config := listen.Config{
		Addrs: c.Addrs, Encrypted: c.Encrypted, Workers: c.Workers, Balancers: c.Balancers, Logger: log,
	}
	if c.Certificate != nil {
		config.TLS = c.Certificate.Config()
	}
	if c.Dnstap != "" {
		s.tap, err = tap.Open(c.Dnstap, c.Identity, log)
		if err != nil {
			return s, err
		}
		config.Tap = s.tap.Query
	}
	s.Server, err = listen.Bind(config)
	if err != nil {
		s.CloseDnstap()
		return s, err
	}
	for t := range c.Encrypted {
		if addrs := s.EncryptedAddrs(t); addrs != nil {
			log.Info("serving encrypted DNS", string(t), addrs)
		}
	}
	return s, nil
}

// ReopenDnstap has dnstap, if it is on, look at its destination now.
func (s Sockets) ReopenDnstap() {
	if s.tap != nil {
		s.tap.Reopen()
	}
}

// DnstapCounts returns how many messages dnstap has written and dropped.
func (s Sockets) DnstapCounts() (written, dropped uint64) {
	if s.tap == nil {
		return 0, 0
	}
	return s.tap.Counts()
}

// CloseDnstap ends the log. Call it once the server is closed.
func (s Sockets) CloseDnstap() {
	if s.tap != nil {
		s.tap.Close()
	}
}
