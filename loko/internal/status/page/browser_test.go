//go:build external

package page_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/browsertest"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

const (
	markup = "<img src=x onerror=alert(1)><b>bold</b>"
	apex   = "$TTL 60\n@ SOA ns hostmaster 1 60 60 60 60\n@ NS ns\nns A 192.0.2.1\n"

	searchBox = "input[type=search]"
)

func newTree(t *testing.T, lease time.Duration) *proxytest.Tree {
	return proxytest.New(t, func(c *loko.ProxyConfig) { c.Lease, c.FixedParent = lease, true })
}

func named(name string) proxytest.Option {
	return func(c *loko.ProxyConfig) { c.Name = name }
}

// viewOf returns the address of a keyspace's view at a proxy.
func viewOf(p *proxytest.Proxy, zone signer.Result) string {
	return p.APIURL() + "/#/keyspace/" + zone.Keyspace.String()
}

func setAddress(t *testing.T, s *signer.Signer, name, address string) {
	t.Helper()
	if _, err := s.Set(t.Context(), signer.Record{Name: name, Type: "A", Data: []string{address}}); err != nil {
		t.Fatal(err)
	}
}

func wantTexts(t *testing.T, b *browsertest.Browser, selector string, want ...string) {
	t.Helper()
	if got := b.Texts(selector); !slices.Equal(got, want) {
		t.Errorf("%s shows %q, want %q", selector, got, want)
	}
}

// wantAbsent checks the whole document, with its hidden parts.
func wantAbsent(t *testing.T, b *browsertest.Browser, sources ...string) {
	t.Helper()
	document := browsertest.Eval[string](b, "document.body.innerHTML")
	for _, source := range sources {
		if strings.Contains(document, source) {
			t.Errorf("%q is in\n%s", source, document)
		}
	}
}

func TestPageShowsUsersTextAsText(t *testing.T) {
	tree := newTree(t, 30*time.Second)
	view := viewOf(tree.Root, tree.Apply("example.com", apex+`note TXT "`+markup+`"`+"\n"))
	b := browsertest.New(t)
	for _, query := range []string{"?search=onerror", "?tab=history"} {
		b.Open(view + query)
		b.WaitText(".data", markup)
		wantAbsent(t, b, "<b>", `<img src="x"`)
	}

	alice, err := tree.Root.Signer.As("<b>alice</b>", markup)
	if err != nil {
		t.Fatal(err)
	}
	setAddress(t, alice, "www.example.com", "192.0.2.8")
	setAddress(t, alice, "other.example.com", "192.0.2.8")
	b.Open(view)
	b.ClickText(".entries a", "www.example.com.")
	b.WaitText(".author", "<b>alice</b>: "+markup)
	wantAbsent(t, b, "<b>", `<img src="x"`, "other.example.com.")

	b.Type(searchBox, "other")
	b.WaitText(".history", "other.example.com.")
}

func TestPageHidesAPrivateZone(t *testing.T) {
	tree := newTree(t, 30*time.Second)
	zone := tree.Apply("corp.example", apex+"payroll TXT hush\n")
	b := browsertest.New(t)
	b.Open(viewOf(tree.Root, zone) + "?search=pay")
	b.WaitText(".entries", "hush")
	_, _, err := tree.Root.Signer.SetPolicy(t.Context(), "corp.example", func(p *keyspace.Policy) error {
		return p.Set("access", "private")
	})
	if err != nil {
		t.Fatal(err)
	}
	b.WaitText("main", "This keyspace is private")
	b.Open(viewOf(tree.Root, zone))
	b.WaitText("main", "This keyspace is private")
	b.WaitText("h1", "private")
	wantAbsent(t, b, "payroll", "hush", "replicas=")
}

func TestPageAndOtherSites(t *testing.T) {
	tree := newTree(t, 30*time.Second)
	tree.Join(tree.Root, func(c *loko.ProxyConfig) { c.Name, c.Region = "edge", "europe" })
	tree.Join(tree.Root, named("gone")).Stop()
	tree.Apply("example.com", apex)
	page := tree.Root.APIURL() + "/"

	t.Run("a link opens the tree", func(t *testing.T) {
		b := browsertest.New(t)
		b.Open(otherSite(t, fmt.Sprintf("<a href=%q>status</a>", page)))
		b.Click("a")
		b.WaitText("h1", "1 proxy does not answer")
		b.WaitText("td", "example.com.")
		wantTexts(t, b, ".legend li", "europe")
		if nodes := b.Texts("svg.tree .node"); len(nodes) != 3 {
			t.Errorf("the drawing has %q", nodes)
		}
	})
	t.Run("a domain name gets advice and no data", func(t *testing.T) {
		b := browsertest.New(t)
		b.Tolerate("Cross-Origin-Opener-Policy") // which takes HTTPS or loopback
		b.Open(strings.Replace(page, "127.0.0.1", browsertest.ReboundHost, 1))
		b.WaitText("#trouble", "by the proxy's IP address")
		wantAbsent(t, b, "example.com")
	})
	t.Run("they cannot read, write or frame", func(t *testing.T) {
		relay, statuses := record(t, page)
		b := browsertest.New(t)
		b.Tolerate("CORS policy", "frame-ancestors")
		b.Open(otherSite(t, fmt.Sprintf(`<body><iframe src="%[1]s/"></iframe><script type="module">
			const read = await fetch("%[1]s/v1/overview").then((r) => r.text(), () => "refused");
			await fetch("%[1]s/v1/changes", { method: "POST", mode: "no-cors", body: "a change" });
			document.body.append("the read was " + read);
		</script>`, relay)))
		b.WaitText("body", "the read was refused")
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
