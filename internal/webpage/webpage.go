// Package webpage serves a page of static files, with the files that all of
// LOKO's pages share:
//
//	base.css   colours in light and dark, type, cards, tables and controls
//	dom.js     makes and updates elements, and never reads a string as markup
//	format.js  numbers, times and sizes as text
//	icon.svg
//
// They are served beside the page's own, so a script imports "./dom.js". The
// browser runs no inline script or style, submits no form, and asks no other origin.
package webpage

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"io/fs"
	"net/http"
	"path"
	"time"
)

//go:embed shared
var shared embed.FS

// policy lets a page run its own scripts and ask its own server, and nothing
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

// Register serves the folder "static" of own: index.html at the path page, and
// the other files and the shared ones under the path files. Both paths end in a
// slash. Any site may link to the page. Register panics if a file is of an
// unknown type or has the name of a shared one.
func Register(mux *http.ServeMux, page, files string, own fs.FS) {
	add := func(from fs.FS, pattern string) {
		names, _ := fs.Glob(from, pattern) // the pattern is well formed
		for _, name := range names {
			route := files + path.Base(name)
			if path.Base(name) == "index.html" {
				route = page + "{$}"
			}
			mux.Handle("GET "+route, serve(from, name))
		}
	}
	add(shared, "shared/*")
	add(own, "static/*")
}

func serve(from fs.FS, name string) http.HandlerFunc {
	content, err := fs.ReadFile(from, name)
	mediaType, known := mediaTypes[path.Ext(name)]
	if err != nil || !known {
		panic("webpage: cannot serve " + name)
	}
	headers := map[string]string{
		"Content-Type":                 mediaType,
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
