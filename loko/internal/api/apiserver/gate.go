package apiserver

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/networks"
)

// probePath is open to all, since a balancer whose probe is refused takes the name server out of service.
const probePath = "/readyz"

// A Gate says who may use the API, by the address of the socket's other end. The zero value lets everybody in.
type Gate struct {
	allowed atomic.Pointer[networks.List]
	own     sync.Map // the ends of each connection that the proxy's own clients have open
}

type ends struct{ client, server string }

// Allow keeps the API to some networks from the next request on, or opens it if there are none.
func (g *Gate) Allow(list networks.List) { g.allowed.Store(&list) }

func (g *Gate) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		err := g.check(r)
		if err == nil {
			next.ServeHTTP(w, r)
			return
		}
		// A stranger keeps no connection, and its body is not waited for.
		w.Header().Set("Connection", "close")
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(drainTimeout))
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Cache-Control", "no-store")
		refusal := httpapi.NewError(err)
		w.WriteHeader(refusal.Status)
		_ = json.NewEncoder(w).Encode(httpapi.ErrorBody{Error: refusal}) // the client may have gone
	})
}

func (g *Gate) check(r *http.Request) error {
	allowed := g.allowed.Load()
	if allowed == nil || len(*allowed) == 0 || r.URL.EscapedPath() == probePath {
		return nil
	}
	client, _ := netip.ParseAddrPort(r.RemoteAddr) // net/http wrote it
	if allowed.Contains(client.Addr()) {
		return nil
	}
	server := r.Context().Value(http.LocalAddrContextKey).(net.Addr)
	if _, own := g.own.Load(ends{r.RemoteAddr, server.String()}); own {
		return nil
	}
	return fmt.Errorf("%w: add %s to its --api-allow, or connect from a network that is listed there",
		httpapi.ErrNotAllowed, client.Addr().WithZone(""))
}

type dialFunc = func(ctx context.Context, network, addr string) (net.Conn, error)

// admitting returns a dialer whose connections pass the gate. Loopback as a whole
// does not, since a web server on this machine may be passing on anybody's requests.
func (g *Gate) admitting(dial dialFunc) dialFunc {
	return func(ctx context.Context, network, addr string) (net.Conn, error) {
		conn, err := dial(ctx, network, addr)
		if err != nil {
			return nil, err
		}
		key := ends{conn.LocalAddr().String(), conn.RemoteAddr().String()}
		g.own.Store(key, nil)
		return ownConn{conn, sync.OnceFunc(func() { g.own.Delete(key) })}, nil
	}
}

type ownConn struct {
	net.Conn
	forget func()
}

// Close forgets the connection before another program can get its port.
func (c ownConn) Close() error {
	c.forget()
	return c.Conn.Close()
}
