// Package apiserver owns the API's socket: its TLS, its URLs, who may use it, and its limits on connections.
package apiserver

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/loko-dns/loko/internal/apitls"
	"github.com/loko-dns/loko/internal/certfile"
	"github.com/loko-dns/loko/internal/connlimit"
	"github.com/loko-dns/loko/internal/networks"
)

const (
	maxAPIConnections = 4096
	maxHeaderBytes    = 64 << 10
	headerTimeout     = 10 * time.Second
	idleTimeout       = 2 * time.Minute
	// drainTimeout is how long requests in progress have when the proxy closes.
	drainTimeout = time.Second
)

// A Socket is where the API listens.
type Socket struct {
	net.Listener
	Certificate *certfile.Pair // nil without TLS
	Gate        *Gate
}

// Allow is [Gate.Allow], with a warning if that leaves the API open to other machines.
func (s Socket) Allow(list networks.List, log *slog.Logger) {
	s.Gate.Allow(list)
	if len(list) == 0 && !s.Addr().(*net.TCPAddr).IP.IsLoopback() {
		log.Warn("whoever reaches the API can read every public zone whole, whatever the rules for transfers: "+
			"name the networks that need it with --api-allow", "api", s.Addr())
	}
}

// URL returns the URL by which programs on this machine reach the API.
func (s Socket) URL() string {
	if s.Certificate != nil {
		return "https://" + s.localAddr()
	}
	return "http://" + s.localAddr()
}

func (s Socket) localAddr() string {
	addr := *s.Addr().(*net.TCPAddr)
	if addr.IP.IsUnspecified() {
		addr.IP = net.IPv4(127, 0, 0, 1)
	}
	return addr.String()
}

// AdvertisedURL returns the URL for the member's record, given the address at which
// others reach the socket. With TLS, its host is the first that the certificate
// covers, of that address and the others that the operator has given.
func (s Socket) AdvertisedURL(addr string, others []string, log *slog.Logger) string {
	if s.Certificate == nil {
		return "http://" + addr
	}
	_, port, _ := net.SplitHostPort(addr)
	leaf := s.Certificate.Leaf()
	for _, candidate := range append([]string{addr}, others...) {
		if host, _, _ := net.SplitHostPort(candidate); leaf.VerifyHostname(host) == nil {
			return "https://" + net.JoinHostPort(host, port)
		}
	}
	log.Warn("the API's certificate does not cover the address that is advertised, "+
		"so audits and rebinding clients will pass this proxy over", "address", addr, "names", leaf.DNSNames)
	return "https://" + addr
}

// Covers reports whether the API's certificate is valid for a host name.
func (s Socket) Covers(name string) bool {
	return s.Certificate != nil && s.Certificate.Covers(name)
}

// Client returns a client for the proxy's own use at [Socket.URL].
// It passes the gate, and accepts the proxy's own certificate.
func (s Socket) Client() *http.Client {
	var trust apitls.Trust
	if s.Certificate != nil {
		trust = apitls.Trust{Local: s.localAddr(), Owns: s.Certificate.Presents}
	}
	client := trust.Client()
	transport := client.Transport.(*http.Transport)
	transport.Proxy = nil
	transport.DialContext = s.Gate.admitting(transport.DialContext)
	transport.DialTLSContext = s.Gate.admitting(transport.DialTLSContext)
	return client
}

// A Server serves a handler on a socket.
type Server struct {
	socket Socket
	http   *http.Server
	log    *slog.Logger
}

// New returns a server that is not running yet.
func New(socket Socket, handler http.Handler, log *slog.Logger) Server {
	server := &http.Server{
		Handler: socket.Gate.guard(handler), ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
		MaxHeaderBytes: maxHeaderBytes, ReadHeaderTimeout: headerTimeout, IdleTimeout: idleTimeout,
	}
	connlimit.Watch(server)
	return Server{socket: socket, log: log, http: server}
}

// Run serves until [Server.Shutdown].
func (s Server) Run() {
	var l net.Listener = connlimit.Process.NewPool(maxAPIConnections, s.log).Listen(s.socket)
	if s.socket.Certificate != nil {
		l = secure(l, s.socket.Certificate)
	}
	if err := s.http.Serve(l); !errors.Is(err, http.ErrServerClosed) {
		s.log.Error("the API has stopped", "error", err)
	}
}

// Shutdown gives the requests in progress a moment to finish, and then ends them.
func (s Server) Shutdown() {
	ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
	defer cancel()
	if s.http.Shutdown(ctx) != nil {
		s.http.Close()
	}
}
