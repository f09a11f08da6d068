package editor_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

const (
	apex    = "$TTL 300\n@ SOA ns hostmaster 1 7200 3600 1209600 60\n@ NS ns\nns A 192.0.2.53\n"
	labZone = apex + `payroll A 192.0.2.99
lab MX 10 mail.lab
lab TXT "v=spf1 mx -all"
mail.lab A 192.0.2.25
www.lab A 192.0.2.1
www.lab A 192.0.2.2
wiki.lab 3600 CNAME www.lab
`
)

// A rig is a root and an edge with the zone example.com, and a signer that serves the editor.
type rig struct {
	*proxytest.Tree
	t    testing.TB
	edge *proxytest.Proxy
	url  string
	key  string // of the editor "helpdesk", who may change lab.example.com and the names under it
}

func newRig(t testing.TB, zone string, follow ...signer.FollowedZone) *rig {
	r := &rig{t: t, Tree: proxytest.New(t, func(c *loko.ProxyConfig) { c.FixedParent = true })}
	r.edge = r.Join(r.Root, func(c *loko.ProxyConfig) { c.Name = "edge" })
	r.Apply("example.com", zone)
	r.key = r.addEditor("helpdesk", "**.lab.example.com")
	config := signer.DaemonConfig{HTTP: "127.0.0.1:0", Listen: "127.0.0.1:0", Follow: follow}
	daemon := fuzztest.Must(signer.New(r.Keys, r.Root.NewClient()).Start(t.Context(), config))
	t.Cleanup(daemon.Close)
	r.url = daemon.HTTPURL()
	return r
}

// newFollowingRig returns a rig once its signer has copied the zone from another tree.
func newFollowingRig(t testing.TB) *rig {
	primary := proxytest.New(t, func(c *loko.ProxyConfig) { c.DNSOptions.AllowTransfer = []string{"127.0.0.1"} })
	primary.Apply("example.com", strings.Replace(labZone, "hostmaster 1 ", "hostmaster 100 ", 1)+"copied.lab A 192.0.2.8\n")
	r := newRig(t, labZone, signer.FollowedZone{Zone: "example.com", Primary: primary.Root.DNSAddrs()[0].String()})
	proxytest.Eventually(t, func() error {
		if sets, _ := r.find("copied"); len(sets) == 0 {
			return errors.New("the zone has not been copied")
		}
		return nil
	})
	return r
}

func (r *rig) addEditor(name string, allow ...string) string {
	r.t.Helper()
	key, _, err := r.Root.Signer.Editors().Add(r.t.Context(), signer.Editor{Name: name, Allow: allow})
	if err != nil {
		r.t.Fatal(err)
	}
	return key
}

// colleagueSets replaces an RRset as the key holder "ops", and returns the version.
func (r *rig) colleagueSets(message, name, rrtype, data string) uint64 {
	ops := fuzztest.Must(r.Root.Signer.As("ops", message))
	return fuzztest.Must(ops.Set(r.t.Context(), signer.Record{Name: name, Type: rrtype, Data: []string{data}})).Version
}

// wantServed asks the edge once, since a save returns only when the change is there.
func (r *rig) wantServed(name string, rrtype uint16, want ...string) {
	r.t.Helper()
	client := dns.Client{Net: "tcp", Timeout: time.Minute}
	reply, _, err := client.Exchange(new(dns.Msg).SetQuestion(name+".", rrtype), fmt.Sprint(r.edge.DNSAddrs()[0]))
	if err != nil {
		r.t.Fatal(err)
	}
	var got []string
	for _, rr := range reply.Answer {
		got = append(got, strings.TrimPrefix(rr.String(), rr.Header().String()))
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		r.t.Errorf("%s %s is served as %q, want %q", name, dns.Type(rrtype), got, want)
	}
}

// call asks a route about example.com, and fails unless the status is as wanted.
func call[T any](r *rig, method, route string, body []byte, status int) (answer T) {
	r.t.Helper()
	request := fuzztest.Must(http.NewRequestWithContext(r.t.Context(), method, r.url+"/editor/"+route, bytes.NewReader(body)))
	request.URL.RawQuery += "&zone=example.com"
	request.Header.Set("Authorization", "Bearer "+r.key)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		r.t.Fatal(err)
	}
	defer response.Body.Close()
	var raw json.RawMessage
	if err := json.NewDecoder(response.Body).Decode(&raw); err != nil || response.StatusCode != status {
		r.t.Fatalf("%s: status %d, want %d: %s (%v)", route, response.StatusCode, status, raw, err)
	}
	if err := json.Unmarshal(raw, &answer); err != nil {
		r.t.Fatal(err)
	}
	return answer
}

func get[T any](r *rig, route string) T {
	r.t.Helper()
	return call[T](r, http.MethodGet, route, nil, http.StatusOK)
}

func post[T, Body any](r *rig, route string, body Body, status int) T {
	r.t.Helper()
	return call[T](r, http.MethodPost, route, fuzztest.Must(json.Marshal(body)), status)
}
