//go:build external

package page_test

import (
	"bytes"
	"context"
	"fmt"
	"html"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

const (
	markup = "<img src=x onerror=alert(1)><b>bold</b>"
	apex   = "$TTL 60\n@ SOA ns hostmaster 1 60 60 60 60\n@ NS ns\nns A 192.0.2.1\n"
)

// render returns the document at an address, once its scripts have run for a while.
func render(t *testing.T, address string) string {
	t.Helper()
	args := []string{
		"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
		"--disable-component-update", "--disable-sync", "--no-proxy-server", "--user-data-dir=" + t.TempDir(),
		"--host-resolver-rules=MAP rebound.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
		"--window-size=1280,900", "--virtual-time-budget=3000", "--dump-dom", address,
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox") // or it does not start
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	var log bytes.Buffer
	chromium := exec.CommandContext(ctx, "chromium", args...)
	chromium.Stderr, chromium.WaitDelay = &log, 10*time.Second
	document, err := chromium.Output()
	if err != nil {
		t.Fatalf("chromium, which must be on PATH: %v\n%s", err, &log)
	}
	return string(document)
}

// expect counts texts in a document. A count of -1 is any but 0.
func expect(t *testing.T, document string, counts map[string]int) {
	t.Helper()
	for text, want := range counts {
		if got := strings.Count(document, text); got != want && (want >= 0 || got == 0) {
			t.Errorf("%q occurs %d times, want %d, in\n%s", text, got, want, document)
		}
	}
}

func TestInChromium(t *testing.T) {
	tree := proxytest.New(t, func(c *loko.ProxyConfig) { c.Lease, c.FixedParent = 30*time.Second, true })
	tree.Join(tree.Root, func(c *loko.ProxyConfig) { c.Name, c.Region = "edge", "europe" })
	tree.Join(tree.Root, func(c *loko.ProxyConfig) { c.Name = "gone" }).Stop()
	public := tree.Apply("example.com", apex+`note TXT "`+markup+`"`+"\n").Keyspace.String()
	private := tree.Apply("corp.example", apex+"payroll TXT hush\n").Keyspace.String()
	if _, _, err := tree.Root.Signer.SetPolicy(t.Context(), private, func(p *keyspace.Policy) error { return p.Set("access", "private") }); err != nil {
		t.Fatal(err)
	}
	page := tree.Root.APIURL() + "/"

	t.Run("a link from another site opens the tree", func(t *testing.T) {
		expect(t, render(t, otherSite(t, fmt.Sprintf("<script>location = %q</script>", page))), map[string]int{
			`<svg class="tree"`: 1, `<a class="node `: 3, ">europe<": -1, "1 proxy does not answer": 1, ">example.com.<": 1,
		})
	})
	t.Run("markup stays text", func(t *testing.T) {
		for _, query := range []string{"?search=" + url.QueryEscape("onerror"), "?tab=history"} {
			expect(t, render(t, page+"#/keyspace/"+public+query), map[string]int{html.EscapeString(markup): 1, "<b>": 0, "<img src=\"x\"": 0})
		}
	})
	t.Run("a name's history has its authors and messages, as text", func(t *testing.T) {
		alice, err := tree.Root.Signer.As("<b>alice</b>", markup)
		if err != nil {
			t.Fatal(err)
		}
		for _, name := range []string{"www.example.com", "other.example.com"} {
			if _, err := alice.Set(t.Context(), signer.Record{Name: name, Type: "A", Data: []string{"192.0.2.8"}}); err != nil {
				t.Fatal(err)
			}
		}
		expect(t, render(t, page+"#/keyspace/"+public+"?tab=history&search=www"), map[string]int{
			html.EscapeString(markup): 1, html.EscapeString("<b>alice</b>"): 1, "<b>": 0, "<img src=\"x\"": 0,
			"www.example.com.": 1, "other.example.com.": 0,
		})
		expect(t, render(t, page+"#/keyspace/"+public), map[string]int{"?tab=history&amp;search=www.example.com.": 1})
	})
	t.Run("a private zone shows no data", func(t *testing.T) {
		expect(t, render(t, page+"#/keyspace/"+private), map[string]int{"This keyspace is private": 1, "payroll": 0, "hush": 0, "replicas=": 0})
	})
	t.Run("a domain name gets advice and no data", func(t *testing.T) {
		expect(t, render(t, strings.Replace(page, "127.0.0.1", "rebound.test", 1)), map[string]int{"by the proxy's IP address": 1, "example.com": 0})
	})
	t.Run("another site cannot read, write or frame", func(t *testing.T) {
		relay, statuses := record(t, page)
		document := render(t, otherSite(t, fmt.Sprintf(`<body><iframe src="%[1]s/"></iframe><script type="module">
			const read = await fetch("%[1]s/v1/overview").then((r) => r.text(), () => "refused");
			await fetch("%[1]s/v1/changes", { method: "POST", mode: "no-cors", body: "a change" });
			document.body.append("the read was " + read);
		</script>`, relay)))
		expect(t, document, map[string]int{"the read was refused": 1})
		// A frame that was let in would have asked for the page's script.
		for path, want := range map[string]any{"/": 200, "/page/main.js": nil, "/v1/overview": 403, "/v1/changes": 403} {
			if got, _ := statuses.Load(path); got != want {
				t.Errorf("%s had status %v, want %v", path, got, want)
			}
		}
	})
}

// otherSite serves a document from another origin.
func otherSite(t *testing.T, document string) string {
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<!doctype html>", document) }))
	t.Cleanup(site.Close)
	return site.URL
}

// record relays requests to a proxy, and notes by path the statuses that a browser hides.
func record(t *testing.T, proxy string) (address string, statuses *sync.Map) {
	target, _ := url.Parse(proxy)
	relay, statuses := httputil.NewSingleHostReverseProxy(target), new(sync.Map)
	relay.ModifyResponse = func(r *http.Response) error {
		statuses.Store(r.Request.URL.Path, r.StatusCode)
		return nil
	}
	server := httptest.NewServer(relay)
	t.Cleanup(server.Close)
	return server.URL, statuses
}
