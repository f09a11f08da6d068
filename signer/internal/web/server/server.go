// Package server owns the signer's HTTP socket: its TLS, its limits on connections, and its routes.
package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"time"

	"github.com/loko-dns/loko/internal/certfile"
	"github.com/loko-dns/loko/internal/connlimit"
)

const (
	maxConnections = 1024
	maxHeaderBytes = 32 << 10
	headerTimeout  = 10 * time.Second
	readTimeout    = 2 * time.Minute
	writeTimeout   = 10 * time.Minute
	idleTimeout    = 2 * time.Minute
	// drainTimeout is how long requests in progress have when the server stops.
	drainTimeout = 5 * time.Second
)

// Config says where to listen. The zero Config is nowhere.
type Config struct {
	Addr string
	// CertFile and KeyFile are in PEM, and are read again when they change.
	CertFile, KeyFile string
}

// Check returns any mistake that shows without listening.
func (c Config) Check() error {
	if c == (Config{}) {
		return nil
	}
	host, port, _ := net.SplitHostPort(c.Addr)
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return fmt.Errorf("http %q is not HOST:PORT, such as 127.0.0.1:8081", c.Addr)
	}
	switch {
	case (c.CertFile == "") != (c.KeyFile == ""):
		return errors.New("http-cert and http-key go together: give both")
	case c.CertFile != "":
		_, err := certfile.Open(c.CertFile, c.KeyFile, slog.New(slog.DiscardHandler))
		return err
	case !isLoopback(host):
		return fmt.Errorf("http %q would take editors' keys in the clear from other machines: "+
			"give http-cert and http-key, or listen on 127.0.0.1 behind a reverse proxy that has TLS", c.Addr)
	}
	return nil
}

func isLoopback(host string) bool {
	addr, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && addr.IsLoopback()
}

// A Server is a socket that is bound.
type Server struct {
	socket      net.Listener
	certificate *certfile.Pair // nil without TLS
	log         *slog.Logger
}

// Listen binds the address of a Config that has been checked.
func Listen(c Config, log *slog.Logger) (_ *Server, err error) {
	s := &Server{log: log}
	if c.CertFile != "" {
		if s.certificate, err = certfile.Open(c.CertFile, c.KeyFile, log); err != nil {
			return nil, err
		}
	}
	if s.socket, err = net.Listen("tcp", c.Addr); err != nil {
		return nil, err
	}
	return s, nil
}

// URL returns the scheme and the bound address.
func (s *Server) URL() string {
	if s.certificate != nil {
		return "https://" + s.socket.Addr().String()
	}
	return "http://" + s.socket.Addr().String()
}

// Close releases a socket that is not being served.
func (s *Server) Close() { s.socket.Close() }

// Serve takes requests until ctx ends, and then gives those in progress a moment to finish.
func (s *Server) Serve(ctx context.Context, handler http.Handler) {
	server := &http.Server{
		Handler: handler, ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelDebug),
		MaxHeaderBytes: maxHeaderBytes, ReadHeaderTimeout: headerTimeout,
		ReadTimeout: readTimeout, WriteTimeout: writeTimeout, IdleTimeout: idleTimeout,
	}
	connlimit.Watch(server)
	var l net.Listener = connlimit.Process.NewPool(maxConnections, s.log).Listen(s.socket)
	if s.certificate != nil {
		l = tls.NewListener(l, s.certificate.Config())
	}
	go func() {
		if err := server.Serve(l); !errors.Is(err, http.ErrServerClosed) {
			s.log.Error("the signer's HTTP port has stopped", "error", err)
		}
	}()
	<-ctx.Done()
	draining, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTimeout)
	defer cancel()
	if server.Shutdown(draining) != nil {
		server.Close()
	}
}
