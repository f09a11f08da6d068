package loko_test

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

// oneCredential is a keyring that offers the same for every keyspace.
type oneCredential struct {
	credential keyspace.Credential
	key        ed25519.PrivateKey
}

func (o oneCredential) Credential(context.Context, *loko.Client, keyspace.ID) (keyspace.Credential, ed25519.PrivateKey, error) {
	return o.credential, o.key, nil
}

func grantTo(t *testing.T, owner *signer.Signer, c *loko.Client, ref string) {
	t.Helper()
	key := ed25519.NewKeyFromSeed(noise(2, ed25519.SeedSize))
	credential, err := owner.Grant(t.Context(), ref, [32]byte(key.Public().(ed25519.PublicKey)), time.Now().Add(time.Hour))
	check(t, err)
	c.AddKeyring(oneCredential{credential, key})
}

type signedPaths []string

func (s *signedPaths) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.Header.Get(httpapi.CredentialHeader) != "" {
		*s = append(*s, r.URL.Path)
	}
	return http.DefaultTransport.RoundTrip(r)
}

func TestACredentialIsSentOnlyForItsKeyspace(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t)
	id, other := tree.Apply(hiddenOrigin, hiddenZone).Keyspace, tree.Apply("other.example.", hiddenZone).Keyspace
	setPolicy(t, tree.Root, hiddenOrigin, "access=private")
	setPolicy(t, tree.Root, "other.example.", "access=private")
	var signed signedPaths
	reader := surely(loko.NewClient(tree.Root.APIURL(), loko.ClientOptions{HTTPClient: &http.Client{Transport: &signed}}))
	grantTo(t, tree.Root.Signer, reader, hiddenOrigin)
	for range 2 {
		_, err := reader.Lookup(t.Context(), "www."+hiddenOrigin, dns.TypeTXT, keyspace.Level{})
		check(t, err)
	}
	_, err := reader.Read(t.Context(), other, keyspace.Level{})
	wantPrivate(t, "another keyspace", err)
	if path := "/v1/keyspaces/" + id.String() + "/proof"; !slices.Equal(signed, []string{path, path}) {
		t.Errorf("signed %v", signed)
	}
}

func TestRefusedReadsDoNotMoveAKeyspace(t *testing.T) {
	t.Parallel()
	for _, durability := range []string{"root", "local"} {
		t.Run(durability, func(t *testing.T) {
			t.Parallel()
			tree := proxytest.New(t, func(c *loko.ProxyConfig) { c.Lease, c.MigrationWindow = time.Second, migrationWindow })
			id := tree.Apply(hiddenOrigin, hiddenZone).Keyspace
			setPolicy(t, tree.Root, hiddenOrigin, "access=private", "replicas=demand", "level=cluster", "durability="+durability)
			edge := tree.Join(tree.Root)
			stranger, cluster := edge.NewClient(), keyspace.Level{Kind: keyspace.Cluster}
			proxytest.Eventually(t, func() error {
				if total(t, "reads", edge) == 0 {
					return errors.New("the edge has yet to read its own record, as it does once at its start")
				}
				return nil
			})
			polls, reads := total(t, "polls_sent", edge), total(t, "reads", edge)
			began, refusals := time.Now(), 0
			for ; refusals < 100 || time.Since(began) < 3*migrationWindow/2; refusals++ {
				wantRefusedDNS(t, edge, hiddenQuery())
				_, err := stranger.Read(t.Context(), id, cluster)
				wantPrivate(t, "a read", err)
				time.Sleep(2 * time.Millisecond)
			}
			polls, reads = total(t, "polls_sent", edge)-polls, total(t, "reads", edge)-reads
			took := time.Since(began)
			t.Logf("%d refusals in %v caused %d polls", 2*refusals, took, polls)
			if moves := total(t, "migrations_in", edge); moves+reads > 0 || polls > 2+uint64(took/(900*time.Millisecond)) {
				t.Errorf("in %v there were %d moves, %d reads and %d polls", took, moves, reads, polls)
			}

			// The same reads do move it once they are allowed.
			grantTo(t, tree.Root.Signer, stranger, hiddenOrigin)
			proxytest.Eventually(t, func() error {
				if _, err := stranger.Read(t.Context(), id, cluster); err != nil || total(t, "migrations_in", edge) == 0 {
					return errors.Join(err, errors.New("the keyspace has not moved"))
				}
				return nil
			})
		})
	}
}

func TestAccessChangesReachAProxyThatPolls(t *testing.T) {
	t.Parallel()
	tree, ctx := proxytest.New(t), t.Context()
	id := tree.Apply(hiddenOrigin, hiddenZone).Keyspace
	setPolicy(t, tree.Root, hiddenOrigin, "replicas=demand")
	byAPI, byDNS := tree.Join(tree.Root), tree.Join(tree.Root)
	stranger := byAPI.NewClient()
	readable := func() error {
		_, err := stranger.Read(ctx, id, keyspace.Level{})
		if r := askDNS(t, byDNS, hiddenQuery()); len(r.Answer) != 1 {
			return fmt.Errorf("got %v", r)
		}
		return err
	}
	check(t, readable())

	setPolicy(t, tree.Root, hiddenOrigin, "access=private")
	_, err := stranger.Read(ctx, id, keyspace.Level{})
	wantPrivate(t, "a read that the held copy allows", err)
	wantRefusedDNS(t, byDNS, hiddenQuery())
	_, err = tree.Root.Signer.Put(ctx, hiddenOrigin, "draft", keyspace.Plain{Data: []byte("never published")})
	check(t, err)
	_, err = tree.Root.Signer.Remove(ctx, hiddenOrigin, "draft")
	check(t, err)

	setPolicy(t, tree.Root, hiddenOrigin, "access=public")
	proxytest.Eventually(t, readable)
	history, err := tree.Root.NewClient().History(ctx, id, loko.HistoryOptions{})
	if check(t, err); len(history.Revisions) != 0 {
		t.Errorf("a stranger sees %d revisions", len(history.Revisions))
	}
	owner := tree.Root.NewClient()
	owner.AddKeyring(tree.Keys)
	history, err = owner.History(ctx, id, loko.HistoryOptions{})
	if check(t, err); history.Base.Version != 0 {
		t.Errorf("the owner sees back to version %d only", history.Base.Version)
	}
}

func TestLookupInAZoneThatTurnsPrivate(t *testing.T) {
	t.Parallel()
	tree, requests := proxytest.New(t), new(requestCounter)
	tree.Apply(hiddenOrigin, hiddenZone)
	c := surely(loko.NewClient(tree.Root.APIURL(), requests.options()))
	t.Cleanup(c.Close)
	wantLookup(t, c, "www."+hiddenOrigin, "classified")
	setPolicy(t, tree.Root, hiddenOrigin, "access=private")
	_, err := c.Lookup(t.Context(), "www."+hiddenOrigin, dns.TypeTXT, keyspace.Level{})
	wantPrivate(t, "a remembered zone", err)

	grantTo(t, tree.Root.Signer, c, hiddenOrigin)
	wantLookup(t, c, "www."+hiddenOrigin, "classified")
	requests.Store(0)
	wantLookup(t, c, "www."+hiddenOrigin, "classified")
	requests.want(t, 1)
}

func TestHeadsFromBeforeAKeyspaceWasPublicStayPrivate(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t, shortLease)
	id := tree.Apply("example.", smallZone).Keyspace
	for _, setting := range []string{"access=private", "level=local", "access=public", "level=fresh"} {
		key, value, _ := strings.Cut(setting, "=")
		_, _, err := tree.Root.Signer.SetPolicy(t.Context(), "example.", func(p *keyspace.Policy) error { return p.Set(key, value) })
		check(t, err)
	}
	for _, p := range []*proxytest.Proxy{tree.Root, tree.Join(tree.Root)} {
		_, body := fetchRaw(t, p, http.MethodGet, httpapi.LineagePath(id, keyspace.Level{}, 1, 0))
		if chain := surely(lineage.Read(bytes.NewReader(body), id)); len(chain) != 2 {
			t.Errorf("%s shows a stranger %d heads, want the two public ones", p.Config.Name, len(chain))
		}
	}
}

type requestCounter struct{ atomic.Int64 }

func (n *requestCounter) RoundTrip(r *http.Request) (*http.Response, error) {
	n.Add(1)
	return http.DefaultTransport.RoundTrip(r)
}

func (n *requestCounter) options() loko.ClientOptions {
	return loko.ClientOptions{HTTPClient: &http.Client{Transport: n}}
}

func (n *requestCounter) want(t *testing.T, want int64) {
	t.Helper()
	if got := n.Swap(0); got != want {
		t.Errorf("made %d requests, want %d", got, want)
	}
}

func wantLookup(t *testing.T, c *loko.Client, name, want string) {
	t.Helper()
	a, err := c.Lookup(t.Context(), name, dns.TypeTXT, keyspace.Level{})
	check(t, err)
	if len(a.Records) != 1 || dns.Field(a.Records[0], 1) != want {
		t.Fatalf("%s: got %v, want %q", name, a.Records, want)
	}
}
