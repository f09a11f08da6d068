package pdns_test

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/testing/webtest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
)

func create(c webtest.Client, label string, rrsets ...string) webtest.Reply {
	c.T.Helper()
	return c.Do(http.MethodPost, zones,
		fmt.Sprintf(`{"name": "%sexample.com.", "kind": "Native", "rrsets": [%s]}`, label, strings.Join(rrsets, ",")))
}

func TestCreateAZone(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	c := r.Editor("tool", "**.lab.example.com ANY")
	create(c, "Lab.", replace("a.lab.", "A", "192.0.2.7")).Want(http.StatusCreated, `"id":"lab.example.com."`, "192.0.2.7")
	r.WantServed("a.lab.example.com", dns.TypeA, "60 192.0.2.7")
	r.WantServed("lab.example.com", dns.TypeNS, "300 ns.example.com.")
	r.WantServed("lab.example.com", dns.TypeSOA, "300 ns.example.com. admin.example.com. 1 7200 3600 1209600 60")
	create(c, "lab.").Want(http.StatusConflict, "already exists")
	c.Get(zones).Want(http.StatusOK, `"id":"lab.example.com."`)

	id, err := r.Root.Signer.KeyspaceID(t.Context(), "lab.example.com")
	r.Check(err)
	state, err := r.Root.Client.Read(t.Context(), id, keyspace.Level{}, author.Span())
	r.Check(err)
	credit, _, err := state.Tree().Get(author.Span().From)
	if err != nil || state.Version() != 1 || !strings.Contains(string(credit), "tool") {
		t.Errorf("version %d is credited to %q: %v", state.Version(), credit, err)
	}
	removed, err := r.Root.Signer.Editors().Remove(t.Context(), "tool")
	if err != nil || !slices.ContainsFunc(removed, func(r signer.Result) bool { return r.Name == "lab.example.com." }) {
		t.Errorf("the editor was removed from %v: %v", removed, err)
	}
	c.Get(zones + "/lab.example.com.").Want(http.StatusUnauthorized)
}

func TestARefusedZoneIsNotCreated(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	r.Apply("example.com", webtest.Zone+"a.full A 192.0.2.7\naway NS ns.example.net.\naway DS 1 13 2 "+strings.Repeat("ab", 32)+"\n"+
		"moved DNAME example.net.\n")
	r.Apply("old.example.com", webtest.Zone)
	_, err := r.Root.Signer.RemoveZone(t.Context(), "old.example.com")
	r.Check(err)
	c := r.Editor("tool", "**.example.com ANY")
	directory := func() uint64 {
		d, err := r.Root.Client.Directory(t.Context(), keyspace.Level{})
		r.Check(err)
		return d.Version()
	}
	before := directory()

	create(r.Editor("ns", "**.example.com NS"), "new.").Want(http.StatusForbidden, "SOA and NS")
	create(r.Editor("apex", "new.example.com SOA NS"), "new.", replace("a.new.", "A", "192.0.2.7")).
		Want(http.StatusForbidden, "may not change a.new.example.com.")
	create(c, "old.").Want(http.StatusForbidden, "of that name before")
	c.Do(http.MethodPost, zones, `{"name": "example.org."}`).Want(http.StatusForbidden, "no zone is above")
	for label, reason := range map[string]string{
		"full.": "would hide a.full.example.com.", "away.": "has a DS", "a.away.": "elsewhere", "*.": "wildcard",
		"a.moved.": "elsewhere",
	} {
		create(c, label).Want(http.StatusUnprocessableEntity, reason)
	}
	create(c, "new.", replace("new.", "CNAME", "example.net.")).Want(http.StatusUnprocessableEntity, "CNAME")
	create(c, "new.", replace("www.", "A", "192.0.2.7")).Want(http.StatusUnprocessableEntity, "outside zone")
	for _, field := range []string{`"kind": "Slave"`, `"dnssec": true`, `"zone": "@ A 192.0.2.7"`, `"nameservers": ["ns"]`} {
		c.Do(http.MethodPost, zones, `{"name": "new.example.com.", `+field+`}`).Want(http.StatusUnprocessableEntity)
	}
	if after := directory(); after != before {
		t.Errorf("the directory went from version %d to %d", before, after)
	}
}

func TestNoZoneIsCreatedBelowAFollowedOneOrWithoutTheSeed(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	c := r.Editor("tool", "**.example.com ANY")
	follow := []signer.FollowedZone{{Zone: "example.com", Primary: fmt.Sprint(r.Edge.DNSAddrs()[0])}} // which refuses
	r.Check(r.Daemon.Reload(signer.DaemonConfig{HTTP: "127.0.0.1:0", Listen: "127.0.0.1:0", Follow: follow}))
	create(c, "lab.").Want(http.StatusUnprocessableEntity, "primary")

	tree, err := r.Root.Client.Tree(t.Context())
	r.Check(err)
	working, err := r.Keys.Issue(signer.KeyRequest{Tree: tree, Name: "example.com", Number: 1})
	r.Check(err)
	home := t.TempDir()
	r.Check(signer.Import(home, working))
	keys, err := signer.OpenKeys(home)
	r.Check(err)
	seedless, err := signer.New(keys, r.Root.NewClient()).Start(t.Context(), signer.DaemonConfig{HTTP: "127.0.0.1:0"})
	r.Check(err)
	defer seedless.Close()
	c.URL = seedless.HTTPURL()
	create(c, "lab.").Want(http.StatusForbidden, "seed")
	patch(c, replace("lab.", "A", "192.0.2.7")).Want(http.StatusNoContent)
}

func TestCreateBelowASignedPrivateZone(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	c := r.Editor("tool", "**.example.com ANY")
	_, err := r.Root.Signer.StartSigning(t.Context(), "example.com", signer.DefaultAlgorithm)
	r.Check(err)
	_, _, err = r.Root.Signer.SetPolicy(t.Context(), "example.com", func(p *keyspace.Policy) error { return p.Set("access", "private") })
	r.Check(err)
	create(c, "lab.").Want(http.StatusUnprocessableEntity, "add NS records")
	patch(c, replace("lab.", "NS", "ns.example.net.")).Want(http.StatusNoContent)
	create(c, "lab.").Want(http.StatusCreated, "ns.example.net.")

	id, err := r.Root.Signer.KeyspaceID(t.Context(), "lab.example.com")
	r.Check(err)
	if _, err := r.Edge.NewClient().Read(t.Context(), id, keyspace.Level{}, keyspace.Span{}); !errors.Is(err, keyspace.ErrPrivate) {
		t.Errorf("a stranger's read of the new zone gave %v", err)
	}
}

func TestAnEditorsZonesAreLimited(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	for i := range 98 {
		r.Apply(fmt.Sprintf("z%d.example.com", i), webtest.Zone)
	}
	c := r.Editor("tool", "**.example.com ANY")
	create(c, "last.").Want(http.StatusCreated)
	create(c, "more.").Want(http.StatusForbidden, "the limit is 100")
}
