package server

import (
	"net/http"

	"github.com/loko-dns/loko/signer/internal/web"
)

// Routes returns the handler of every protocol.
func Routes(guard *web.Guard) http.Handler {
	mux := http.NewServeMux()
	_ = guard
	return mux
}
