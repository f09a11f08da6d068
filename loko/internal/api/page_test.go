package api_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/status/browse"
	"github.com/loko-dns/loko/loko/internal/testing/apitest"
)

var browsePath, logPath = "/v1/keyspaces/" + id.String() + "/browse", "/v1/keyspaces/" + id.String() + "/log"

func TestPageRoutes(t *testing.T) {
	server := serve(t, newBackend(t))
	for _, c := range []struct {
		line, header string
		status       int
		want         string
	}{
		{"GET /", "Sec-Fetch-Site: cross-site", 200, "<title>LOKO"},
		{"GET /", "Host: proxy.example", 200, "<title>LOKO"},
		{"GET /page/main.js", "Accept: */*", 200, "import"},
		{"GET /page/", "Accept: */*", 404, "not_found"},
		{"GET /page/absent.js", "Accept: */*", 404, "not_found"},
		{"POST /", "Accept: */*", 404, "not_found"},
		{"GET /v1/overview", "Accept: */*", 200, `"proxies": []`},
		{"GET /v1/overview", "Host: proxy.example", 403, "cross_site"},
		{"GET /v1/overview?keyspace=x", "Accept: */*", 400, "keyspace"},
		{"GET /v1/overview?offset=-1", "Accept: */*", 400, "offset"},
		{"GET /v1/overview?search=" + strings.Repeat("a", 1025), "Accept: */*", 400, "shorten"},
		{"GET " + browsePath, "Sec-Fetch-Site: same-site", 403, "cross_site"},
		{"GET " + browsePath + "?from=x", "Accept: */*", 400, "hex"},
		{"GET " + logPath + "?before=x", "Accept: */*", 400, "before"},
		{"GET /v1/keyspaces/" + keyspace.ID{1}.String() + "/browse", "Accept: */*", 404, "not_found"},
	} {
		ask(t, server, c.line, nil, c.header).expect(t, c.line, c.status, c.want)
	}
	w := httptest.NewRecorder()
	server.Config.Handler.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/", nil))
	if policy := w.Header().Get("Content-Security-Policy"); !strings.Contains(policy, "default-src 'none'") ||
		!strings.Contains(policy, "frame-ancestors 'none'") || strings.Contains(policy, "unsafe") {
		t.Errorf("the page's policy is %q", policy)
	}
}

type certified struct{ *apitest.Backend }

func (certified) Covers(name string) bool { return name == "proxy.example" }

func TestNamesOnTheCertificate(t *testing.T) {
	handler := serve(t, certified{newBackend(t)}).Config.Handler
	for url, want := range map[string]int{"https://proxy.example:8053": 200, "http://proxy.example": 403, "https://rebound.example": 403} {
		w := httptest.NewRecorder()
		if handler.ServeHTTP(w, httptest.NewRequest(http.MethodGet, url+"/v1/overview", nil)); w.Code != want {
			t.Errorf("%s: got %d, want %d", url, w.Code, want)
		}
	}
}

func fetch[T any](t *testing.T, server *httptest.Server, path string) (body T) {
	t.Helper()
	a := ask(t, server, "GET "+path, nil)
	if err := json.Unmarshal([]byte(a.body), &body); err != nil || a.status != http.StatusOK {
		t.Fatalf("%s: %d %s", path, a.status, a.body)
	}
	return body
}

func recordEdit(t *testing.T, lines ...string) keyspace.Edit {
	var records []dns.RR
	for _, line := range lines {
		rr, _ := dns.NewRR(line)
		records = append(records, rr)
	}
	e, err := rrset.Encode(records)
	if err != nil {
		t.Fatal(err)
	}
	return keyspace.Edit{Key: e.Key, Value: e.Value}
}

func TestBrowsing(t *testing.T) {
	b := newBackend(t)
	edits := []keyspace.Edit{recordEdit(t, "alias.example.com. 60 CNAME www.example.com."), put("long", strings.Repeat("é", 2000))}
	for i := range 60_000 {
		edits = append(edits, put(fmt.Sprintf("n%05d", i), "v"))
	}
	b.Write(t, owner, edits...)
	server := serve(t, b)
	for _, c := range []struct {
		search         string
		entries, pages int
		last           string
	}{
		{"n000", 100, 3, "n00099"},
		{"N599", 100, 3, "n59999"}, // a scan has a limit, and so has a page
		{"cname", 1, 2, "alias.example.com."},
		{"www.example.com", 2, 2, "www.example.com."},
		{"WWW.example.com.", 1, 1, "www.example.com."},
	} {
		var found []browse.Entry
		pages := 0
		for from := ""; from != "" || pages == 0; pages++ {
			page := fetch[browse.Page](t, server, browsePath+"?search="+c.search+"&from="+from)
			found, from = append(found, page.Entries...), page.Next
		}
		if len(found) != c.entries || pages != c.pages || found[len(found)-1].Name != c.last {
			t.Errorf("%s: %d entries in %d pages, want %+v", c.search, len(found), pages, c)
		}
	}
	first := fetch[browse.Page](t, server, browsePath)
	if long := first.Entries[4]; len(first.Entries) != 100 || !long.Cut || len(long.Values[0]) > 1100 {
		t.Errorf("%d entries, and the long one is %+v", len(first.Entries), long)
	}
	ask(t, serve(t, cutOff{b}), "GET "+browsePath, nil).expect(t, "cut off", 200, `"confirmed": false`)
}

func TestSearchLooksUpTheName(t *testing.T) {
	b := newBackend(t)
	edits := []keyspace.Edit{
		recordEdit(t, "example.com. 60 NS ns.example.com."),
		recordEdit(t, "mail.example.com. 60 A 192.0.2.25"),
		recordEdit(t, `mail.example.com. 60 TXT "Gr\195\188\195\159e"`, `mail.example.com. 60 TXT "\226\128\174reversed"`),
		put("a note", "mail"),
	}
	for i := range 150 {
		edits = append(edits, recordEdit(t, fmt.Sprintf("a%d.example.com. 60 MX 1 mail.example.com.", i)))
	}
	b.Write(t, owner, edits...)
	server := serve(t, b)
	for search, want := range map[string][]string{
		"mail": {"A", "TXT"}, "mail.example.com": {"A", "TXT"}, "mail+txt": {"TXT"}, "a+note": {"text"}, "mai": nil,
	} {
		var types []string
		for _, e := range fetch[browse.Page](t, server, browsePath+"?search="+search).Named {
			types = append(types, e.Type)
		}
		if !slices.Equal(types, want) {
			t.Errorf("%s names %q, want %q", search, types, want)
		}
	}
	found := fetch[browse.Page](t, server, browsePath+"?search=gr%C3%BC%C3%9Fe").Entries
	if len(found) != 1 || !slices.Equal(found[0].ReadableValues, []string{`"Grüße"`}) {
		t.Errorf("found %+v", found)
	}
}

func TestLog(t *testing.T) {
	b := newBackend(t)
	server := serve(t, b)
	commit := func(edit keyspace.Edit) {
		change, _ := apitest.Sign(t, b.State(id), owner, edit)
		if _, err := b.Submit(t.Context(), httpapi.Token{}, change); err != nil {
			t.Fatal(err)
		}
	}
	commit(privatePolicy())
	commit(put("pin", "1234"))
	for _, path := range []string{browsePath, logPath} {
		ask(t, server, "GET "+path, nil).expect(t, path, 403, `"private"`)
		ask(t, serve(t, cutOff{b}), "GET "+path, nil).expect(t, path, 403, `"private"`)
	}
	commit(keyspace.Edit{Key: keyspace.PlainKey("pin"), Delete: true})
	commit(keyspace.DefaultPolicy().Edit()) // version 5
	for i := range 12 {
		commit(recordEdit(t, "www.example.com. 60 A 192.0.2.1", fmt.Sprint("www.example.com. 60 A 192.0.2.", 100+i)))
	}

	type log struct {
		Changes        []browse.Change
		More, Withheld bool
	}
	newest := fetch[log](t, server, logPath)
	if d := newest.Changes[0].Differences[0]; len(newest.Changes) != 10 || !newest.More ||
		!slices.Equal(d.Removed.Values, []string{"192.0.2.110"}) || !slices.Equal(d.Added.Values, []string{"192.0.2.111"}) {
		t.Errorf("the newest page is %+v, with %v and %v", newest, d.Removed, d.Added)
	}
	for before, want := range map[int]int{8: 2, 5: 0} {
		if older := fetch[log](t, server, fmt.Sprint(logPath, "?before=", before)); len(older.Changes) != want || older.More || !older.Withheld {
			t.Errorf("before %d: %+v, want %d changes and the rest withheld", before, older, want)
		}
	}
}
