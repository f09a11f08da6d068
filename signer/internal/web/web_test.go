package web_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/webtest"
	"github.com/loko-dns/loko/signer/internal/web"
)

const (
	www     = "/v1/records/www.example.com/A"
	address = `{"data": ["192.0.2.7"]}`
)

func TestAKeyIsTakenOnlyFromHeaders(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	alice := r.Editor("alice", "**.example.com")
	keyless := webtest.Client{T: t, URL: alice.URL}
	keyless.With("Authorization", "bearer "+alice.Key).Get(www).Want(http.StatusOK)
	keyless.Get(www+"?api-key="+url.QueryEscape(alice.Key)).Want(http.StatusUnauthorized, "X-API-Key")
}

func TestAKeyIsNeverRepeated(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	alice := r.Editor("alice", "**.example.com")
	key, mangled := alice.Key, alice
	mangled.Key = key[:len(key)-1]
	var said strings.Builder
	for _, reply := range []webtest.Reply{
		mangled.Get(www).Want(http.StatusUnauthorized),
		alice.Get("/v1/records/" + key + "/A").Want(http.StatusBadRequest),
		alice.Get("/v1/records/www.example.com/" + key).Want(http.StatusBadRequest),
		alice.Get("/api/v1/servers/localhost/zones/" + key).Want(http.StatusBadRequest),
		alice.Get("/nic/update?hostname=www.example.com&myip="+key).Want(http.StatusOK, "dnserr"),
		alice.Do(http.MethodPut, www, `{"`+key+`": 1}`).Want(http.StatusBadRequest),
		alice.Do(http.MethodPut, www, `{"data": ["`+key+`"]}`).Want(http.StatusUnprocessableEntity),
	} {
		said.WriteString(reply.Body + reply.Header.Get("Loko-Reason"))
	}
	said.WriteString(r.Log())
	secret := key[strings.LastIndex(key, ":")+1:]
	for i := range len(secret) - 12 {
		if strings.Contains(said.String(), secret[i:i+12]) {
			t.Fatalf("part of %s is in\n%s", key, &said)
		}
	}
	if !strings.Contains(r.Log(), `level=WARN msg="an HTTP request was refused"`) {
		t.Errorf("the wrong key left no warning in\n%s", r.Log())
	}
}

func TestOtherSitesAreRefused(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	c := r.Editor("alice", "**.example.com")
	for _, header := range [][2]string{
		{"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site"},
		{"Origin", "https://example.net"}, {"Origin", "null"}, {"Referer", c.URL + ".example.net/"},
	} {
		c.With(header[0], header[1]).Do(http.MethodPut, www, address).Want(http.StatusForbidden, `"code":"cross_site"`)
	}
	r.WantServed("www.example.com", dns.TypeA, "300 192.0.2.1")
	for _, header := range [][2]string{{"Sec-Fetch-Site", "same-origin"}, {"Origin", c.URL}, {"Referer", c.URL + "/"}} {
		c.With(header[0], header[1]).Do(http.MethodPut, www, address).Want(http.StatusOK)
	}
}

func TestTheLargestBody(t *testing.T) {
	t.Parallel()
	c := webtest.New(t).Editor("alice", "**.example.com")
	largest := address + strings.Repeat(" ", web.MaxBody-len(address))
	c.Do(http.MethodPut, www, largest+" ").Want(http.StatusRequestEntityTooLarge, "split it")
	c.Do(http.MethodPut, www, largest).Want(http.StatusOK, `"changed":true`)
}

func TestSlipsWithCurlNameTheNextStep(t *testing.T) {
	t.Parallel()
	alice := webtest.New(t).Editor("alice", "**.example.com")
	alice.Do(http.MethodPost, www, address).Want(http.StatusMethodNotAllowed, "-X PUT")
	alice.Get("/v1/records/www.example.com").Want(http.StatusNotFound, "NAME/TYPE")
	for body, advice := range map[string]string{
		"":                           "it is empty",
		`["192.0.2.7"]`:              "it needs an object",
		`{"data": "192.0.2.7"}`:      "data needs a list",
		`{"data": [7]}`:              "data needs text",
		`{"data": [""], "ttl": "6"}`: "ttl needs a whole number",
		"{\"data\": [\"Gr\xfcn\"]}":  "not UTF-8",
	} {
		alice.Do(http.MethodPut, www, body).Want(http.StatusBadRequest, advice)
	}
}
