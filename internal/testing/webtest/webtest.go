// Package webtest runs a signer's HTTP port before real proxies, and sends it requests.
package webtest

import (
	"bytes"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
)

// Zone is the text of example.com, and suits any other origin.
const Zone = "$TTL 300\n@ SOA ns admin 1 7200 3600 1209600 60\n@ NS ns\nns A 192.0.2.53\nwww A 192.0.2.1\n"

// A Rig is a root, an edge and a signer with the zone example.com.
type Rig struct {
	*proxytest.Tree
	Edge   *proxytest.Proxy
	Daemon *signer.Daemon

	t    testing.TB
	zone keyspace.ID
	log  Buffer
}

// New starts a rig, which stops when the test ends.
func New(t testing.TB) *Rig {
	t.Helper()
	r := &Rig{Tree: proxytest.New(t), t: t}
	r.zone = r.Apply("example.com", Zone).Keyspace
	r.Edge = r.Join(r.Root)
	var err error
	r.Daemon, err = signer.New(r.Keys, r.Root.NewClient()).Start(t.Context(), signer.DaemonConfig{
		HTTP: "127.0.0.1:0", Logger: slog.New(slog.NewTextHandler(&r.log, &slog.HandlerOptions{Level: slog.LevelDebug})),
	})
	r.Check(err)
	t.Cleanup(r.Daemon.Close)
	return r
}

// Check ends the test if there is an error.
func (r *Rig) Check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

// Editor adds an editor, and returns a client with its key.
func (r *Rig) Editor(name string, allow ...string) Client {
	r.t.Helper()
	key, _, err := r.Root.Signer.Editors().Add(r.t.Context(), signer.Editor{Name: name, Allow: allow})
	r.Check(err)
	return Client{T: r.t, URL: r.Daemon.HTTPURL(), Key: key}
}

// Version returns that of example.com.
func (r *Rig) Version() uint64 {
	r.t.Helper()
	state, err := r.Root.Client.Read(r.t.Context(), r.zone, keyspace.Level{})
	r.Check(err)
	return state.Version()
}

// WantServed holds the edge's answer to records written "TTL DATA". It asks once, since a
// request has its answer only when the change is there.
func (r *Rig) WantServed(name string, rrtype uint16, want ...string) {
	r.t.Helper()
	client := dns.Client{Net: "tcp", Timeout: time.Minute}
	reply, _, err := client.Exchange(new(dns.Msg).SetQuestion(dns.Fqdn(name), rrtype), fmt.Sprint(r.Edge.DNSAddrs()[0]))
	r.Check(err)
	var got []string
	for _, rr := range reply.Answer {
		got = append(got, fmt.Sprint(rr.Header().Ttl, " ", strings.TrimPrefix(rr.String(), rr.Header().String())))
	}
	if !slices.Equal(got, want) {
		r.t.Errorf("%s %s is %q, want %q", name, dns.Type(rrtype), got, want)
	}
}

// Log returns all that the signer has logged, at every level.
func (r *Rig) Log() string { return r.log.String() }

// A Buffer holds a log that goroutines write to.
type Buffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *Buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *Buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}
