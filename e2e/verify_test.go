package e2e

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strconv"
	"strings"
	"testing"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

// A proxy that alters a value, hides a name or serves an older head is caught.
func TestGetCatchesALyingProxy(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t)
	zone := strings.TrimSpace(home.Run("key", "id", "example.com"))
	// get reads through a relay that may rewrite the zone's proofs.
	get := func(t *testing.T, name string, rewrite func([]byte) []byte) lab.Outcome {
		return home.Try("get", name, "A", "--server", relay(t, root, zone, rewrite))
	}
	// record returns the true proof of a name, which also shows that the relay does no harm.
	record := func(t *testing.T, name string) []byte {
		proofs := make(chan []byte, 1)
		o := get(t, name, func(proof []byte) []byte { proofs <- proof; return proof })
		if o.Status != 0 {
			t.Fatalf("through an honest relay: %+v", o)
		}
		return <-proofs
	}

	t.Run("altered value", func(t *testing.T) {
		wantFailure(t, get(t, "mail.example.com", func(proof []byte) []byte {
			return bytes.ReplaceAll(proof, []byte{192, 0, 2, 25}, []byte{203, 0, 113, 66})
		}), "not what the owner signed")
	})
	t.Run("hidden name", func(t *testing.T) {
		absence := record(t, "absent.example.com")
		wantFailure(t, get(t, "www.example.com", func([]byte) []byte { return absence }), "hides part of what was asked")
	})
	t.Run("hidden zone", func(t *testing.T) {
		stranger := lab.NewHome(t) // It has no pin to go by.
		wantFailure(t, stranger.Try("get", "www.example.com", "A", "--server", relay(t, root, zone, func([]byte) []byte { return nil })), "no signed version")
	})
	t.Run("older head", func(t *testing.T) {
		old := record(t, "www.example.com")
		home.Run("set", "www.example.com", "A", "192.0.2.99")
		wantFailure(t, get(t, "www.example.com", func([]byte) []byte { return old }), "rollback")

		// It was the pin that caught it: the old head is the owner's own.
		home.Run("trust", "unpin", zone)
		if o := get(t, "www.example.com", func([]byte) []byte { return old }); !strings.Contains(o.Stdout, "192.0.2.10") {
			t.Errorf("without the pin: %+v", o)
		}
	})
}

// relay returns the URL of a copy of a proxy's API that passes the answers about
// one keyspace through rewrite.
func relay(t *testing.T, p *lab.Proxy, keyspace string, rewrite func([]byte) []byte) string {
	server := httptest.NewServer(&httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(&url.URL{Scheme: "http", Host: p.API}) },
		ModifyResponse: func(r *http.Response) error {
			if !strings.Contains(r.Request.URL.Path, keyspace) {
				return nil
			}
			defer r.Body.Close()
			body, err := io.ReadAll(r.Body)
			body = rewrite(body)
			r.Body, r.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
			r.Header.Set("Content-Length", strconv.Itoa(len(body)))
			return err
		},
	})
	t.Cleanup(server.Close)
	return server.URL
}
