package gateway_test

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/internal/testing/webtest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
)

const (
	www     = "/v1/records/www.example.com/A"
	address = `{"data": ["192.0.2.7"]}`
)

func TestWrongKeysAreLimited(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	alice := r.Editor("alice", "**.example.com")
	alice.Get(www).Want(http.StatusOK)
	stranger := alice
	for _, tree := range []keyspace.ID{r.Root.Tree(), {1}} {
		namesake, err := edit.NewKey(tree, "alice")
		r.Check(err)
		stranger.Key = namesake.Text()
		stranger.Do(http.MethodPut, www, address).Want(http.StatusUnauthorized, `"code":"wrong_key"`)
	}
	stranger.Key = "wrong"
	wrong := 2
	for wrong < 20 && stranger.Get(www).Status == http.StatusUnauthorized {
		wrong++
	}
	if wrong < 10 || wrong == 20 {
		t.Errorf("%d wrong keys were taken", wrong)
	}
	stranger.Get(www).Want(http.StatusTooManyRequests, "wait a minute")
	alice.Get(www).Want(http.StatusOK, "192.0.2.1") // from the same address
}

func TestAKeyEndsWithItsGrant(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	editors := r.Root.Signer.Editors()
	removed, expiring := r.Editor("removed", "**.example.com"), r.Editor("expiring", "**.example.com")
	removed.Get(www).Want(http.StatusOK)
	expiring.Get(www).Want(http.StatusOK)

	_, err := editors.Remove(t.Context(), "removed")
	r.Check(err)
	removed.Get(www).Want(http.StatusUnauthorized)
	_, err = editors.Set(t.Context(), signer.Editor{Name: "expiring", Allow: []string{"**.example.com"}, Expires: time.Now().Add(2 * time.Second)})
	r.Check(err)
	proxytest.Eventually(t, func() error {
		if status := expiring.Get(www).Status; status != http.StatusUnauthorized {
			return fmt.Errorf("the key still gets %d", status)
		}
		return nil
	})
}

func TestAnotherOwnersZone(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	keys, err := signer.EnsureKeys(t.TempDir())
	r.Check(err)
	owner := signer.New(keys, r.Root.NewClient())
	id, err := owner.KeyspaceID(t.Context(), "example.net")
	r.Check(err)
	_, err = r.Root.Signer.Admit(t.Context(), "example.net", id)
	r.Check(err)
	_, err = owner.Apply(t.Context(), signer.ApplyOptions{}, proxytest.ZoneFile(t, "example.net", webtest.Zone))
	if !errors.Is(err, signer.ErrNotOperator) { // it is stored, and served once it is admitted again
		t.Fatal(err)
	}
	_, err = r.Root.Signer.Admit(t.Context(), "example.net", id)
	r.Check(err)
	theirs, _, err := owner.Editors().Add(t.Context(), signer.Editor{Name: "bob", Allow: []string{"**.example.net"}})
	r.Check(err)

	c := r.Editor("alice", "**.example.com")
	c.Do(http.MethodPut, "/v1/records/www.example.net/A", address).Want(http.StatusForbidden, "no key for zone example.net")
	c.Key = theirs
	c.Do(http.MethodPut, "/v1/records/www.example.net/A", address).Want(http.StatusUnauthorized)
	r.WantServed("www.example.net", dns.TypeA, "300 192.0.2.1")
}

func TestAPrivateZoneIsForItsEditors(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	r.Apply("example.net", webtest.Zone)
	_, _, err := r.Root.Signer.SetPolicy(t.Context(), "example.com", func(p *keyspace.Policy) error { return p.Set("access", "private") })
	r.Check(err)
	r.Editor("alice", "a.example.com").Get(www).Want(http.StatusOK, "192.0.2.1")
	r.Editor("bob", "**.example.net").Get(www).Want(http.StatusForbidden)
}

func TestAFollowedZoneIsNotChanged(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	c := r.Editor("alice", "**.example.com")
	refusing := fmt.Sprint(r.Edge.DNSAddrs()[0])
	r.Check(r.Daemon.Reload(signer.DaemonConfig{
		HTTP: "127.0.0.1:0", Listen: "127.0.0.1:0", Follow: []signer.FollowedZone{{Zone: "example.com", Primary: refusing}},
	}))
	c.Do(http.MethodPut, www, address).Want(http.StatusUnprocessableEntity, "primary")
	r.WantServed("www.example.com", dns.TypeA, "300 192.0.2.1")
}

func TestEditsAtOnceAllApply(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	c := r.Editor("alice", "**.example.com")
	var sending sync.WaitGroup
	for i := range 32 {
		sending.Go(func() {
			name := fmt.Sprintf("h%d.example.com", i)
			c.Do(http.MethodPut, strings.Replace(www, "www.example.com", name, 1), address).Want(http.StatusOK, `"changed":true`)
			r.WantServed(name, dns.TypeA, "300 192.0.2.7")
		})
	}
	sending.Wait()
}
