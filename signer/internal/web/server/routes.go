package server

import (
	"net/http"

	"github.com/loko-dns/loko/signer/internal/web"
	"github.com/loko-dns/loko/signer/internal/web/dyndns"
	"github.com/loko-dns/loko/signer/internal/web/editor"
	"github.com/loko-dns/loko/signer/internal/web/pdns"
	"github.com/loko-dns/loko/signer/internal/web/rrsets"
)

// Routes returns the handler of every protocol.
func Routes(guard *web.Guard) http.Handler {
	mux := http.NewServeMux()
	pdns.Register(mux, guard)
	rrsets.Register(mux, guard)
	dyndns.Register(mux, guard)
	editor.Register(mux, guard)
	return mux
}
