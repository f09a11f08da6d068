package webpage_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/loko-dns/loko/internal/webpage"
)

func TestRegister(t *testing.T) {
	mux := http.NewServeMux()
	webpage.Register(mux, "/edit/", "/edit/files/", fstest.MapFS{
		"static/index.html": {Data: []byte("<title>Edit</title>")},
		"static/main.js":    {Data: []byte("export {};")},
	})
	get := func(path, etag string) *httptest.ResponseRecorder {
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, path, nil)
		r.Header.Set("If-None-Match", etag)
		mux.ServeHTTP(w, r)
		return w
	}
	for path, mediaType := range map[string]string{
		"/edit/":               "text/html",
		"/edit/files/main.js":  "text/javascript",
		"/edit/files/dom.js":   "text/javascript",
		"/edit/files/base.css": "text/css",
		"/edit/files/icon.svg": "image/svg+xml",
	} {
		w := get(path, "")
		if w.Code != http.StatusOK || !strings.HasPrefix(w.Header().Get("Content-Type"), mediaType) ||
			!strings.Contains(w.Header().Get("Content-Security-Policy"), "default-src 'none'") {
			t.Errorf("%s: status %d with %v", path, w.Code, w.Header())
		}
		if again := get(path, w.Header().Get("ETag")); again.Code != http.StatusNotModified {
			t.Errorf("%s with its ETag: status %d", path, again.Code)
		}
	}
	for _, path := range []string{"/", "/edit/files/", "/edit/files/index.html", "/edit/main.js"} {
		if w := get(path, ""); w.Code != http.StatusNotFound {
			t.Errorf("%s: status %d", path, w.Code)
		}
	}
}

func TestRegisterRefusesAFile(t *testing.T) {
	for _, name := range []string{"static/dom.js", "static/notes.txt"} {
		t.Run(name, func(t *testing.T) {
			defer func() {
				if recover() == nil {
					t.Error("no panic")
				}
			}()
			webpage.Register(http.NewServeMux(), "/", "/files/", fstest.MapFS{name: {}})
		})
	}
}
