package loko_test

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/loko/internal/testing/apitest"
)

const (
	hiddenOrigin = "hidden.example."
	apexRecords  = "$TTL 60\n@ SOA ns.example. admin.example. 1 60 60 600 60\n@ NS ns.example.\n"
	hiddenZone   = apexRecords + "www TXT classified\nwww A 192.0.2.77\n"
)

func setPolicy(t *testing.T, p *proxytest.Proxy, ref string, settings ...string) {
	t.Helper()
	_, _, err := p.Signer.SetPolicy(t.Context(), ref, func(policy *keyspace.Policy) (err error) {
		for _, setting := range settings {
			key, value, _ := strings.Cut(setting, "=")
			err = errors.Join(err, policy.Set(key, value))
		}
		return err
	})
	check(t, err)
}

func wantPrivate(t *testing.T, what string, err error) {
	t.Helper()
	if !errors.Is(err, keyspace.ErrPrivate) {
		t.Errorf("%s: got %v, want a refusal", what, err)
	}
}

func askDNS(t *testing.T, p *proxytest.Proxy, m *dns.Msg) *dns.Msg {
	t.Helper()
	reply, _, err := (&dns.Client{Net: "tcp", Timeout: time.Minute}).Exchange(m, p.DNSAddrs()[0].String())
	check(t, err)
	return reply
}

func hiddenQuery() *dns.Msg { return new(dns.Msg).SetQuestion("www."+hiddenOrigin, dns.TypeTXT) }

func wantRefusedDNS(t *testing.T, p *proxytest.Proxy, m *dns.Msg) {
	t.Helper()
	if r := askDNS(t, p, m); r.Rcode != dns.RcodeRefused || len(r.Answer)+len(r.Ns) > 0 {
		t.Fatalf("got %v, want REFUSED", r)
	}
}

func fetchRaw(t *testing.T, p *proxytest.Proxy, method, path string) (int, []byte) {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, p.APIURL()+path, nil)
	check(t, err)
	resp, err := http.DefaultClient.Do(req)
	check(t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	check(t, err)
	return resp.StatusCode, body
}

func TestNoRouteShowsAPrivateKeyspace(t *testing.T) {
	t.Parallel()
	tree, ctx := proxytest.New(t, shortLease), t.Context()
	root, id := tree.Root, tree.Apply(hiddenOrigin, hiddenZone).Keyspace
	setPolicy(t, root, hiddenOrigin, "access=private")
	data := noise(1, 2*keyspace.BlockSize)
	_, err := root.Signer.PutFrom(ctx, hiddenOrigin, "big", sectionOf(data))
	check(t, err)
	value, err := root.Client.Get(ctx, id, "big", keyspace.Level{})
	check(t, err)
	var copied bytes.Buffer
	if check(t, root.Client.Copy(ctx, &copied, value, 0, value.Size())); !bytes.Equal(copied.Bytes(), data) {
		t.Error("the owner read other data")
	}
	public, err := root.Signer.Put(ctx, "public", "in", keyspace.Plain{Link: &keyspace.Link{Keyspace: id}})
	check(t, err)

	large := blocks.Value{Keyspace: id, Large: *value.Large}.String() + "/0"
	base := "/v1/keyspaces/" + id.String()
	for _, line := range []string{
		"POST " + base + "/proof", "POST " + base + "/proof?level=local", "POST " + base + "/history", "POST " + base + "/settle",
		"GET " + base + "/heads", "GET " + base + "/lineage", "GET " + base + "/entries/big", "GET " + base + "/entries/absent",
		"GET " + base + "/log", "GET " + base + "/log?name=www",
		"GET /v1/records/www." + hiddenOrigin + "/TXT", "GET /v1/records/absent." + hiddenOrigin + "/TXT",
		"GET /v1/large/list/" + large, "GET /v1/large/block/" + large, "POST /v1/large/upload/" + large, "POST /v1/large/store/" + large,
	} {
		method, path, _ := strings.Cut(line, " ")
		if status, body := fetchRaw(t, root, method, path); status != http.StatusForbidden || !bytes.Contains(body, []byte(`"private"`)) {
			t.Errorf("%s: %d %.200q", line, status, body)
		}
	}
	head := value.Hops[0].Head
	query := history.Query{From: history.At(head)}.Bytes()
	page, err := http.Post(root.APIURL()+history.Path(id, keyspace.Level{}), "", bytes.NewReader(query))
	check(t, err)
	defer page.Body.Close()
	if page.StatusCode != http.StatusForbidden {
		t.Errorf("a page of history: %s", page.Status)
	}
	if _, heads := fetchRaw(t, root, http.MethodGet, httpapi.HeadsPath); bytes.Contains(heads, id[:]) || !bytes.Contains(heads, public.Keyspace[:]) {
		t.Error("the list of heads must have the public keyspace alone")
	}
	if _, status := fetchRaw(t, root, http.MethodGet, httpapi.StatusPath+"?locate=true"); bytes.Contains(status, []byte(head.History().String())) ||
		!bytes.Contains(status, []byte(`"access=private"`)) {
		t.Errorf("the status is %s", status)
	}
	stranger := root.NewClient()
	_, err = stranger.Get(ctx, public.Keyspace, "in/big", keyspace.Level{})
	wantPrivate(t, "a link", err)
	directory, err := stranger.Directory(ctx, keyspace.Level{}, keyspace.Span{})
	check(t, err)
	if proof := surely(directory.Prove(keyspace.Span{})); bytes.Contains(proof, []byte("classified")) || bytes.Contains(proof, head.Root[:]) {
		t.Error("the directory shows what the keyspace holds")
	}

	_, err = stranger.Backup(ctx, io.Discard)
	wantPrivate(t, "a backup", err)
	var saved bytes.Buffer
	result, err := stranger.BackupReadable(ctx, &saved)
	if check(t, err); !slices.Equal(result.Omitted, []keyspace.ID{id}) || result.Zones != 0 || bytes.Contains(saved.Bytes(), []byte("classified")) {
		t.Errorf("the backup is %+v", result)
	}
	if !bytes.Contains(backUp(t, root), []byte("classified")) {
		t.Error("the owner's backup lacks the zone")
	}
	root.Stop()
	root.Config.Data, root.Config.Found = t.TempDir(), nil
	_, err = loko.Restore(&saved, loko.RestoreConfig{Data: root.Config.Data, Revive: tree.Keys.Revive})
	check(t, err)
	root.Start()
	if _, err := root.NewClient().List(ctx, public.Keyspace, "", keyspace.Level{}); err != nil {
		t.Errorf("after restoring the rest: %v", err)
	}
}

func TestNoDNSShowsAPrivateZone(t *testing.T) {
	t.Parallel()
	secondary, err := net.ListenPacket("udp", "127.0.0.1:0")
	check(t, err)
	defer secondary.Close()
	tree := proxytest.New(t, shortLease)
	tree.Apply(hiddenOrigin, hiddenZone)
	setPolicy(t, tree.Root, hiddenOrigin, "access=private")
	edge := tree.Join(tree.Root, func(c *loko.ProxyConfig) {
		c.DNSOptions.AllowTransfer = []string{"127.0.0.1"}
		c.DNSOptions.Notify = []string{secondary.LocalAddr().String()}
	})
	tree.Apply("open.example.", apexRecords+"alias CNAME www."+hiddenOrigin+"\n@ MX 1 www."+hiddenOrigin+"\n")

	// The private zone came first, and so would its NOTIFY.
	packet := make([]byte, 512)
	check(t, secondary.SetReadDeadline(time.Now().Add(time.Minute)))
	if n, _, err := secondary.ReadFrom(packet); err != nil || !bytes.Contains(packet[:n], []byte("open")) {
		t.Errorf("the first NOTIFY is %q, %v", packet[:n], err)
	}
	for name, rrtype := range map[string]uint16{"alias.open.example.": dns.TypeA, "open.example.": dns.TypeMX} {
		if r := askDNS(t, edge, new(dns.Msg).SetQuestion(name, rrtype)); len(r.Answer) != 1 || strings.Contains(r.String(), "192.0.2.77") {
			t.Errorf("got %v", r)
		}
	}
	for _, m := range []*dns.Msg{hiddenQuery(), new(dns.Msg).SetAxfr(hiddenOrigin), new(dns.Msg).SetIxfr(hiddenOrigin, 0, "ns.", "admin.")} {
		wantRefusedDNS(t, edge, m)
	}
	tree.Root.Stop()
	proxytest.Eventually(t, func() error {
		if wantRefusedDNS(t, edge, hiddenQuery()); askDNS(t, edge, new(dns.Msg).SetQuestion("open.example.", dns.TypeMX).SetEdns0(1232, false)).IsEdns0().Option == nil {
			return errors.New("the edge does not serve stale answers yet")
		}
		return nil
	})
	for since := time.Now(); time.Since(since) < 1500*time.Millisecond; { // past the age at which a refusal needs a read
		wantRefusedDNS(t, edge, hiddenQuery())
		time.Sleep(50 * time.Millisecond)
	}
}

func TestTheDirectoryCannotBePrivate(t *testing.T) {
	t.Parallel()
	operator, member := apitest.Key("operator", 1), ed25519.NewKeyFromSeed(noise(3, ed25519.SeedSize))
	founding, directory := apitest.Sign(t, keyspace.Empty(operator.Keyspace()), operator,
		keyspace.Admit(keyspace.ID(member.Public().(ed25519.PublicKey)), keyspace.Admission{Kind: keyspace.KindProxy}))
	const anyPort = "127.0.0.1:0"
	p, err := loko.StartProxy(t.Context(), loko.ProxyConfig{
		Data: t.TempDir(), DNS: []string{anyPort}, API: anyPort, Overlay: anyPort, Logger: slog.New(slog.DiscardHandler),
		Found: func() (*keyspace.Change, ed25519.PrivateKey, error) { return founding, member, nil },
	})
	check(t, err)
	defer p.Close()
	check(t, p.WaitReady(t.Context()))
	policy := keyspace.DefaultPolicy()
	policy.Access = keyspace.AccessPrivate
	change, _ := apitest.Sign(t, directory, operator, policy.Edit())
	if err := surely(loko.NewClient(p.APIURL(), loko.ClientOptions{})).Submit(t.Context(), change); !errors.Is(err, keyspace.ErrNotAdmitted) {
		t.Errorf("got %v", err)
	}
}
