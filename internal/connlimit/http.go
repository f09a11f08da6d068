package connlimit

import (
	"context"
	"net"
	"net/http"
)

// Watch has a server's connections count as busy while it handles their requests.
// The server must have its Handler, and must accept from a [Listener].
func Watch(server *http.Server) {
	handler := server.Handler
	server.ConnContext = func(ctx context.Context, conn net.Conn) context.Context {
		return context.WithValue(ctx, slotKey{}, Find(conn).Slot)
	}
	server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		slot := r.Context().Value(slotKey{}).(*Slot)
		slot.BeginRequest()
		defer slot.EndRequest()
		handler.ServeHTTP(w, r)
	})
}

type slotKey struct{}
