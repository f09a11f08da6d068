package loko_test

import (
	"bytes"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/loko/internal/testing/apitest"
)

func TestClientCatchesLies(t *testing.T) {
	var strict keyspace.Level
	for _, c := range []struct {
		name string
		lie  func(r *clientRig)
		want error
	}{
		{"an altered value", func(r *clientRig) {
			r.rewrite(r.id, strict, func(p []byte) []byte { return bytes.Replace(p, []byte("genuine"), []byte("altered"), 1) })
		}, loko.ErrUnverified},
		{"a hidden name", func(r *clientRig) {
			r.substitute(r.id, strict, r.State(r.id), keyspace.Key(r.record("a.example.com. TXT a").Key))
		}, loko.ErrUnverified},
		{"a hidden zone", func(r *clientRig) {
			r.substitute(r.Directory, strict, r.State(r.Directory))
		}, loko.ErrUnverified},
		{"another owner's keyspace", func(r *clientRig) {
			r.substitute(r.id, strict, r.State(r.Directory), keyspace.Span{})
		}, loko.ErrUnverified},
		{"no head at all", func(r *clientRig) { r.Store(keyspace.Empty(r.id)) }, loko.ErrEmpty},
		{"an error with terminal codes", func(r *clientRig) {
			r.lie(func(w http.ResponseWriter, _ *http.Request) {
				http.Error(w, `{"error": {"code": "not_ready", "message": "\u001b[2J"}}`, http.StatusServiceUnavailable)
			})
		}, loko.ErrNotReady},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newClientRig(t)
			c.lie(r)
			_, err := r.client(loko.ClientOptions{}).Lookup(t.Context(), "www.example.com", 16, strict)
			if r.want(err, c.want); strings.Contains(err.Error(), "\x1b") {
				t.Errorf("the error is not safe to print: %q", err)
			}
		})
	}
}

// The client pins version 2, signed by working key 2. Then the proxy shows it
// versions that grow from version 1, each signed by the key given.
func TestClientHoldsToItsPin(t *testing.T) {
	var strict keyspace.Level
	for _, c := range []struct {
		name string
		keys []uint64
		want error
	}{
		{"an older head", nil, loko.ErrRollback},
		{"a fork", []uint64{2}, loko.ErrFork},
		{"a fork one version on", []uint64{2, 2}, loko.ErrFork},
		{"a retired key", []uint64{1, 1, 1}, keyspace.ErrRetired},
	} {
		t.Run(c.name, func(t *testing.T) {
			r, dir := newClientRig(t), t.TempDir()
			// Each read is by a new client, as each command is a new process.
			fresh := func() *loko.Client { return r.client(loko.ClientOptions{Pins: loko.OpenPins(dir)}) }
			first := r.State(r.id)
			r.Write(t, apitest.Key("owner", 2), r.record("www.example.com. TXT second"))
			r.lookup(fresh(), strict, nil)

			r.Store(first)
			for _, number := range c.keys {
				r.Write(t, apitest.Key("owner", number), r.record("www.example.com. TXT other"))
			}
			r.lookup(fresh(), strict, c.want)
			r.lookup(fresh(), keyspace.Level{Kind: keyspace.Local}, c.want)

			r.want(loko.OpenPins(dir).Forget(r.id), nil)
			r.lookup(fresh(), strict, nil)
		})
	}
}

func TestClientForgivesLagAtWeakLevels(t *testing.T) {
	r := newClientRig(t)
	c := r.client(loko.ClientOptions{})
	old := r.State(r.id)
	r.Write(t, r.owner, r.record("www.example.com. TXT second"))
	r.lookup(c, keyspace.Level{}, nil)
	for _, name := range []string{"local", "bounded=1s", "cluster", "fresh"} {
		level, err := keyspace.ParseLevel(name)
		r.want(err, nil)
		r.substitute(r.id, level, old, keyspace.Span{})
		if version := r.lookup(c, level, nil).Head.Version; version != 2 {
			t.Errorf("%s: read version %d after version 2", name, version)
		}
	}
}

func TestClientAllowsAnOvertakenRead(t *testing.T) {
	r := newClientRig(t)
	c := r.client(loko.ClientOptions{})
	old := r.State(r.id)
	var held atomic.Bool
	answered, release := make(chan struct{}), make(chan struct{})
	r.rewrite(r.id, keyspace.Level{}, func(proof []byte) []byte {
		if held.CompareAndSwap(false, true) {
			close(answered)
			<-release
		}
		return proof
	})
	slow := make(chan error)
	go func() {
		_, err := c.Read(t.Context(), r.id, keyspace.Level{})
		slow <- err
	}()
	<-answered
	_, err := c.Read(t.Context(), r.Write(t, r.owner, r.record("b.example.com. TXT b")).ID(), keyspace.Level{})
	close(release)
	r.want(err, nil)
	r.want(<-slow, nil)

	r.Store(old) // the slow read must not have moved the pin back
	r.lookup(c, keyspace.Level{}, loko.ErrRollback)
}

func TestClientTrust(t *testing.T) {
	var strict keyspace.Level
	r := newClientRig(t)
	other := apitest.Key("another operator", 1).Keyspace()
	r.lookup(r.client(loko.ClientOptions{Trees: []keyspace.ID{other}}), strict, loko.ErrUntrusted)

	pins := loko.OpenPins(t.TempDir())
	r.want(pins.Trust(other), nil)
	c := r.client(loko.ClientOptions{Pins: pins})
	r.lookup(c, strict, loko.ErrUntrusted)

	r.want(pins.Distrust(other), nil)
	r.lookup(c, strict, nil)
	if trees, err := pins.Trees(); err != nil || len(trees) != 1 || trees[0] != r.Directory {
		t.Errorf("after first use, trusted trees are %v, %v", trees, err)
	}
}
