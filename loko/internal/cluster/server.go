package cluster

import (
	"context"
	"crypto/ed25519"
	"errors"
	"log/slog"
	"net"
	"slices"

	"github.com/loko-dns/loko/internal/connlimit"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/replica"
)

// maxStrangers bounds the connections of routes that are open to any key.
const maxStrangers = 256

// ErrRemoved is also a reason on the wire, which its subject knows by the text.
var ErrRemoved = errors.New("the operator has removed this proxy from the tree")

// A Handler serves a connection until it is done with it. Its error is logged.
type Handler func(context.Context, *transport.Conn) error

// Answer returns the handler of a protocol that is one call.
func Answer(reply func(ctx context.Context, request []byte) ([]byte, error)) Handler {
	return func(ctx context.Context, conn *transport.Conn) error {
		return conn.Answer(ctx, func(request []byte) ([]byte, error) { return reply(ctx, request) })
	}
}

// A Route says who serves a protocol, and to whom.
type Route struct {
	Protocol transport.Protocol
	Handle   Handler
	// Strangers opens it to proxies that are not members.
	Strangers bool
	// WhileDamaged keeps it open at a lone root whose store is damaged.
	WhileDamaged bool
	// WhileStarting serves it before [Server.Started].
	WhileStarting bool
}

// A Server takes the connections of other proxies.
type Server struct {
	// Routes are in the order of preference.
	Routes  []Route
	Replica *replica.Replica
	// Started is closed once a lone root knows whether it is the root. Handlers wait for it.
	Started <-chan struct{}
	Log     *slog.Logger
}

// Serve takes connections on a socket until the listener is closed. Handlers are given ctx.
func (s Server) Serve(ctx context.Context, e *transport.Endpoint, socket net.Listener) (*transport.Listener, error) {
	var protocols []transport.Protocol
	for _, route := range s.Routes {
		protocols = append(protocols, route.Protocol)
	}
	strangers := connlimit.Process.NewPool(maxStrangers, s.Log)
	return e.Serve(socket, protocols, s.authorize, func(conn *transport.Conn) {
		defer conn.Close()
		route := s.route(conn.Protocol())
		if route.Strangers {
			defer strangers.Add(conn).Release()
		}
		if !route.WhileStarting {
			<-s.Started
		}
		if err := route.Handle(ctx, conn); err != nil && ctx.Err() == nil {
			s.Log.Warn("a connection from another proxy failed", "from", conn.RemoteAddr(), "error", err)
		}
	})
}

// route is for a protocol that the listener has agreed to.
func (s Server) route(p transport.Protocol) Route {
	return s.Routes[slices.IndexFunc(s.Routes, func(r Route) bool { return r.Protocol == p })]
}

func (s Server) authorize(protocol transport.Protocol, key ed25519.PublicKey) error {
	route := s.route(protocol)
	if _, member := s.Replica.Roster.ByKey(key); !member && !route.Strangers {
		if s.Replica.Expelled(s.Replica.Roster.Owner(key)) {
			return ErrRemoved
		}
		return errors.New("this key is not that of a member of the tree")
	}
	if s.Replica.Damage.StoreLost() && !route.WhileDamaged { // its copies may be older than the caller's
		return errors.New("the root's data is damaged: see `loko status` there")
	}
	return nil
}
