// Package page is the status page: static files that hold no data of the tree,
// and ask the API for all that they show.
package page

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"net/http"
	"path"
	"time"
)

//go:embed static
var static embed.FS

// policy lets the page run its own scripts and ask its own proxy, and nothing
// more. Trusted Types make the browser refuse to parse any string as markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; " +
	"trusted-types 'none'"

// mediaTypes stands in for package mime, whose answers vary with the system.
var mediaTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// Register serves the page at / and its files under /page/. Any site may link to it.
func Register(mux *http.ServeMux) {
	files, _ := static.ReadDir("static") // it is embedded
	for _, file := range files {
		pattern := "GET /page/" + file.Name()
		if file.Name() == "index.html" {
			pattern = "GET /{$}"
		}
		mux.Handle(pattern, serve(file.Name()))
	}
}

func serve(name string) http.HandlerFunc {
	content, _ := static.ReadFile("static/" + name)
	headers := map[string]string{
		"Content-Type":                 mediaTypes[path.Ext(name)],
		"Content-Security-Policy":      policy,
		"Cross-Origin-Opener-Policy":   "same-origin",
		"Cross-Origin-Resource-Policy": "same-origin",
		"Referrer-Policy":              "no-referrer",
		"X-Content-Type-Options":       "nosniff",
		"Cache-Control":                "no-cache",
		"ETag":                         fmt.Sprintf(`"%x"`, sha256.Sum256(content)),
	}
	return func(w http.ResponseWriter, r *http.Request) {
		for key, value := range headers {
			w.Header().Set(key, value)
		}
		http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(content))
	}
}
