package editor

import (
	"embed"
	"net/http"

	"github.com/loko-dns/loko/internal/webpage"
)

//go:embed static
var static embed.FS

func registerPage(mux *http.ServeMux) { webpage.Register(mux, "/", "/editor/page/", static) }
