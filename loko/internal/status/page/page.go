// Package page is the status page: static files that hold no data of the tree,
// and ask the API for all that they show.
package page

import (
	"embed"
	"net/http"

	"github.com/loko-dns/loko/internal/webpage"
)

//go:embed static
var static embed.FS

// Register serves the page at / and its files under /page/.
func Register(mux *http.ServeMux) {
	webpage.Register(mux, "/", "/page/", static)
}
