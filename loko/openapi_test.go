package loko_test

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

// A specChecker is a transport that holds each exchange to the proxy's own description.
type specChecker struct {
	t        *testing.T
	doc      *openapi3.T
	paths    *http.ServeMux
	answered sync.Map // the paths that have given a 200
}

func newSpecChecker(t *testing.T, url string) *specChecker {
	c := &specChecker{t: t, paths: http.NewServeMux()}
	resp, err := http.Get(url + "/v1/openapi.json")
	c.check(err)
	defer resp.Body.Close()
	c.doc, err = openapi3.NewLoader().LoadFromIoReader(resp.Body)
	c.check(err)
	for path := range c.doc.Paths.Map() {
		c.paths.Handle(path, http.NotFoundHandler())
	}
	// The description leaves room for new fields, and this test must not.
	for _, schema := range c.doc.Components.Schemas {
		if len(schema.Value.Properties) > 0 {
			schema.Value.WithoutAdditionalProperties()
		}
	}
	return c
}

func (c *specChecker) check(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

func (c *specChecker) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := http.DefaultTransport.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		return nil, err
	}
	c.validate(req.Clone(req.Context()), resp, body)
	answer := *resp
	answer.Body = io.NopCloser(bytes.NewReader(body))
	return &answer, nil
}

func (c *specChecker) validate(req *http.Request, resp *http.Response, body []byte) {
	complain := func(problem ...any) { c.t.Error(req.Method, req.URL.RequestURI(), resp.StatusCode, problem) }
	_, path := c.paths.Handler(req)
	route := &routers.Route{Spec: c.doc, Path: path, PathItem: c.doc.Paths.Value(path)}
	for method, operation := range route.PathItem.Operations() { // one, which a wrong method is held to as well
		if operation.Servers == nil { // or else it is the signer's
			route.Method, route.Operation = method, operation
		}
	}
	request := &openapi3filter.RequestValidationInput{
		Request: req, Route: route, PathParams: map[string]string{},
		Options: &openapi3filter.Options{ExcludeRequestBody: true, SkipSettingDefaults: true},
	}
	for i, segment := range strings.Split(path, "/") {
		request.PathParams[strings.Trim(segment, "{}")] = strings.Split(req.URL.EscapedPath(), "/")[i]
	}
	described := route.Operation.Responses.Default()
	if resp.StatusCode == http.StatusOK {
		c.answered.Store(path, true)
		described = route.Operation.Responses.Status(http.StatusOK)
		if err := openapi3filter.ValidateRequest(req.Context(), request); err != nil {
			complain(err)
		}
		for name := range req.URL.Query() {
			if route.Operation.Parameters.GetByInAndName("query", name) == nil {
				complain("the parameter is not described:", name)
			}
		}
	}
	mediaType := resp.Header.Get("Content-Type")
	if described.Value.Content.Get(mediaType) == nil {
		complain("the type is not described:", mediaType)
	}
	for name := range resp.Header {
		if strings.HasPrefix(name, "Loko-") && described.Value.Headers[name] == nil {
			complain("the header is not described:", name)
		}
	}
	if err := openapi3filter.ValidateResponse(req.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: request, Status: resp.StatusCode, Header: resp.Header, Body: io.NopCloser(bytes.NewReader(body)),
		Options: &openapi3filter.Options{IncludeResponseStatus: true, ExcludeResponseBody: mediaType != "application/json"},
	}); err != nil {
		complain(err)
	}
}

func (c *specChecker) get(url string, status int) {
	c.t.Helper()
	resp, err := (&http.Client{Transport: c}).Get(url)
	c.check(err)
	defer resp.Body.Close()
	if resp.StatusCode != status {
		c.t.Errorf("%s gives %s, want %d", url, resp.Status, status)
	}
}

// useClient takes the routes that need signatures or binary bodies, and leaves
// an entry of each kind in the keyspace that it returns.
func (c *specChecker) useClient(url string, keys *signer.Keys) keyspace.ID {
	ctx, level := c.t.Context(), keyspace.Level{}
	client, err := loko.NewClient(url, loko.ClientOptions{HTTPClient: &http.Client{Transport: c}})
	c.check(err)
	s := signer.New(keys, client)
	result, err := s.Put(ctx, "app", "text", keyspace.Plain{Data: []byte("x")})
	c.check(err)
	id := result.Keyspace
	_, err = s.Put(ctx, "app", "text", keyspace.Plain{Data: []byte("x")}) // only settles
	c.check(err)
	binary, link := &signer.Entry{Ref: "app", Name: "a/binary"}, &signer.Entry{Ref: "example.com", Name: "link"}
	_, err = s.Transact(ctx, func() error {
		binary.Value, link.Value = &keyspace.Plain{Data: []byte{0xff}}, &keyspace.Plain{Link: &keyspace.Link{Keyspace: id}}
		return nil
	}, binary, link)
	c.check(err)
	data := bytes.NewReader(make([]byte, keyspace.MaxValueSize+keyspace.BlockSize))
	_, err = s.PutFrom(ctx, "app", "large", io.NewSectionReader(data, 0, data.Size()))
	c.check(err)
	_, err = s.Overwrite(ctx, "app", "large", 1, io.NewSectionReader(strings.NewReader("x"), 0, 1))
	c.check(err)
	_, err = s.Remove(ctx, "app", "text")
	c.check(err)
	_, err = client.History(ctx, id, loko.HistoryOptions{})
	c.check(err)
	_, err = client.ReadAt(ctx, id, 1)
	c.check(err)
	for range 2 { // the second asks for Loko-Directory
		_, err = client.Lookup(ctx, "example.com", dns.TypeA, level)
		c.check(err)
	}
	return id
}

// useEditor has an editor, a signer and a key holder that loses a race take their routes.
func (c *specChecker) useEditor(url string, tree *proxytest.Tree) {
	client, err := loko.NewClient(url, loko.ClientOptions{HTTPClient: &http.Client{Transport: c}})
	c.check(err)
	owner := signer.New(tree.Keys, client)
	ctx, stop := context.WithCancel(c.t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	follow := []signer.FollowedZone{{Zone: "followed.example", Primary: fmt.Sprint(tree.Root.DNSAddrs()[0])}}
	tree.Apply("followed.example", "@ 60 SOA ns admin 1 2h 1h 2w 5m\n@ 60 NS ns.example.net.\n")
	running.Go(func() { _ = owner.Run(ctx, signer.DaemonConfig{Listen: "127.0.0.1:0", Follow: follow, Relay: true}) })
	proxytest.Eventually(c.t, func() error {
		reply, err := dns.Exchange(new(dns.Msg).SetNotify("followed.example."), fmt.Sprint(tree.Root.DNSAddrs()[0]))
		if err == nil && reply.Rcode != dns.RcodeSuccess {
			err = fmt.Errorf("a NOTIFY is not relayed: %v", reply)
		}
		return err
	})

	text, _, err := owner.Editors().Add(ctx, signer.Editor{Name: "alice", Allow: []string{"a.example.com"}})
	c.check(err)
	key, err := signer.OpenEditorKey(text)
	c.check(err)
	record := signer.Record{Name: "a.example.com", Type: "A", Data: []string{"192.0.2.1"}}
	_, err = signer.New(key, client).Set(ctx, record)
	c.check(err)
	if _, err := owner.Retransfer(ctx, "followed.example"); !strings.Contains(fmt.Sprint(err), "REFUSED") {
		c.t.Errorf("a primary that allows no transfers gives %v", err)
	}
	_, err = owner.Set(ctx, signer.Record{Name: "alias.example.com", Type: "ALIAS", Data: []string{"example.net."}})
	c.check(err)
	c.get(url+"/v1/health", http.StatusOK)
	_, err = owner.Edit(ctx, "example.com", []string{"b.example.com"}, func(name string, _ []dns.RR) []dns.RR {
		if _, lost := c.answered.Load("/v1/turns"); !lost {
			record.Data = []string{fmt.Sprint(time.Now().UnixNano())}
			record.Type = "TXT"
			_, err := tree.Root.Signer.Set(ctx, record)
			c.check(err)
		}
		return []dns.RR{&dns.TXT{Hdr: dns.RR_Header{Name: name, Rrtype: dns.TypeTXT, Class: dns.ClassINET}, Txt: []string{"b"}}}
	})
	c.check(err)
}

// useDurable asks about a change that has been committed, and about a rival of it.
func (c *specChecker) useDurable(url string, tree *proxytest.Tree) {
	client, err := loko.NewClient(url, loko.ClientOptions{HTTPClient: &http.Client{Transport: c}})
	c.check(err)
	private := ed25519.NewKeyFromSeed([]byte(strings.Repeat("d", ed25519.SeedSize)))
	key := keyspace.Certify(private, private, 1)
	_, err = tree.Root.Signer.Admit(c.t.Context(), "durable", key.Keyspace())
	c.check(err)
	sign := func(s *keyspace.State, name string) (*keyspace.Change, *keyspace.State) {
		change, next, err := s.Sign(key, []keyspace.Edit{{Key: keyspace.PlainKey(name), Value: []byte{0}}}, keyspace.SignOptions{Admission: 1})
		c.check(err)
		return change, next
	}
	ask := func(change *keyspace.Change) error {
		question := httpapi.DurableQuestion{Version: httpapi.Version(change.Head().Ref())}.Sign(key)
		_, err := client.Post(c.t.Context(), httpapi.Request{Path: httpapi.DurablePath, Body: question, Wait: time.Minute})
		return err
	}
	first, state := sign(keyspace.Empty(key.Keyspace()), "a")
	rival, _ := sign(keyspace.Empty(key.Keyspace()), "b")
	second, _ := sign(state, "c")
	for _, latest := range []*keyspace.Change{first, second} {
		c.check(client.Submit(c.t.Context(), latest))
		c.check(ask(first))
		if err := ask(rival); !errors.Is(err, keyspace.ErrConflict) {
			c.t.Errorf("a change that was never committed gets %v", err)
		}
	}
}

// useProgress asks about a change of which only the start has been sent.
func (c *specChecker) useProgress(url string, tree *proxytest.Tree) {
	private := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	key := keyspace.Certify(private, private, 1)
	_, err := tree.Root.Signer.Admit(c.t.Context(), "uploaded", key.Keyspace())
	c.check(err)
	large := keyspace.Edit{Key: keyspace.PlainKey("a"), Value: make([]byte, 1000)}
	change, _, err := keyspace.Empty(key.Keyspace()).Sign(key, []keyspace.Edit{large}, keyspace.SignOptions{Admission: 1})
	c.check(err)
	progress := url + httpapi.ProgressPath(change.Head().History())
	c.get(progress, http.StatusNotFound)

	body, upload := io.Pipe()
	defer upload.Close()
	go func() {
		if resp, err := http.Post(url+httpapi.ChangesPath, httpapi.BinaryType, body); err == nil {
			resp.Body.Close()
		}
	}()
	_, err = upload.Write(change.Bytes()[:change.Size()-1])
	c.check(err)
	proxytest.Eventually(c.t, func() error {
		resp, err := (&http.Client{Transport: c}).Get(progress)
		c.check(err)
		defer resp.Body.Close()
		if resp.StatusCode != http.StatusOK {
			return errors.New(resp.Status)
		}
		return nil
	})
}

func TestAnswersFitTheOpenAPIDescription(t *testing.T) {
	tree := proxytest.New(t)
	c := newSpecChecker(t, tree.Root.APIURL())
	for _, path := range []string{"/v1/status?locate=true", "/v1/referral", "/v1/overview"} {
		c.get(tree.Root.APIURL()+path, http.StatusOK) // with lists that are still empty
	}
	edge := tree.Join(tree.Root, func(c *loko.ProxyConfig) { c.Region = "eu" })
	zone := "/v1/keyspaces/" + tree.Apply("example.com", "@ 60 SOA ns admin 1 2h 1h 2w 5m\n@ 60 NS ns.example.net.\n").Keyspace.String()
	_, err := tree.Root.Signer.StartSigning(t.Context(), "example.com", signer.Ed25519)
	c.check(err)
	id := c.useClient(edge.APIURL(), tree.Keys).String()
	c.useEditor(edge.APIURL(), tree)
	c.useProgress(edge.APIURL(), tree)
	c.useDurable(edge.APIURL(), tree)
	app := "/v1/keyspaces/" + id

	for status, paths := range map[int][]string{
		http.StatusOK: {
			"/", "/readyz", "/metrics", "/v1/openapi.json", "/v1/status", "/v1/status?locate=true", "/v1/referral", "/v1/heads",
			"/v1/health", "/v1/large/keepers", "/v1/large/usage/" + id, "/v1/waits?within_ms=1000",
			"/v1/overview", "/v1/overview?search=none&offset=1", "/v1/overview?keyspace=" + id, "/v1/overview?proxy=" + id,
			"/v1/records/example.com/SOA?level=bounded%3D30s&directory=true", app + "/heads?from=1", app + "/lineage?from=1&least=2",
			app + "/entries/a%2Fbinary", app + "/entries/large", zone + "/entries/link",
			app + "/browse", zone + "/browse", zone + "/browse?search=none&from=00", app + "/log", zone + "/log", zone + "/log?before=1",
		},
		http.StatusBadRequest:       {"/v1/records/example.com/SOA?level=soon", "/v1/keyspaces/x/log", "/v1/waits?within_ms=0"},
		http.StatusNotFound:         {"/v1/records/example.com/A?directory=true", app + "/entries/text"},
		http.StatusMethodNotAllowed: {"/v1/changes"},
	} {
		for _, path := range paths {
			c.get(tree.Root.APIURL()+path, status)
			c.get(edge.APIURL()+path, status)
		}
	}
	for path := range c.doc.Paths.Map() {
		if _, ok := c.answered.Load(path); !ok {
			t.Errorf("no answer of %s was checked", path)
		}
	}
}
