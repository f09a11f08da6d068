//go:build external

package browsertest

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/loko-dns/loko/internal/testing/proxytest"
)

func TestBrowserActsAndHearsErrors(t *testing.T) {
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Security-Policy", "style-src 'none'")
		fmt.Fprint(w, `<!doctype html><input value=old><select><option>A<option>MX</select><p style="color: red"></p>
			<button onclick="const $ = (s) => document.querySelector(s);
				$('p').append($('input').value, ' ', $('select').value); throw new Error('planted')">Save</button>`)
	}))
	defer site.Close()
	b := New(t)
	b.Open(site.URL)
	b.Type("input", "Grüße")
	b.Choose("select", "MX")
	b.ClickText("button", "Save")
	b.WaitText("p", "Grüße MX")
	b.Resize(Phone)
	b.SetDark(true)
	b.WaitUntil(`innerWidth === 375 && matchMedia("(prefers-color-scheme: dark)").matches`)

	b.Tolerate("planted", "Content Security Policy")
	proxytest.Eventually(t, func() error {
		b.mu.Lock()
		defer b.mu.Unlock()
		heard := strings.Join(b.errors, "\n")
		if !strings.Contains(heard, "planted") || !strings.Contains(heard, "Content Security Policy") {
			return fmt.Errorf("the errors are %q", heard)
		}
		return nil
	})
}
