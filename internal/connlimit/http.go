package connlimit

import (
	"context"
	"net"
	"net/http"
	"sync"
)

// Watch has a server's connections count as busy while it handles their requests.
// The server must have its Handler, and must accept from a [Listener].
func Watch(server *http.Server) {
	handler := server.Handler
	server.ConnContext = func(ctx context.Context, conn net.Conn) context.Context {
		return context.WithValue(ctx, requestsKey{}, &requests{slot: Find(conn).Slot})
	}
	server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		running := r.Context().Value(requestsKey{}).(*requests)
		running.add(1)
		defer running.add(-1)
		handler.ServeHTTP(w, r)
	})
}

type requestsKey struct{}

// requests counts those of one connection, which in HTTP/2 may be several.
type requests struct {
	slot  *Slot
	mu    sync.Mutex
	count int
}

func (r *requests) add(n int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.count += n
	r.slot.SetBusy(r.count > 0)
}
