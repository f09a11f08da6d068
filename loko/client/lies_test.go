package client_test

import (
	"bytes"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/loko/internal/testing/apitest"
)

func TestClientCatchesLies(t *testing.T) {
	var strict keyspace.Level
	for _, c := range []struct {
		name string
		lie  func(r *rig)
		want error
	}{
		{"an altered value", func(r *rig) {
			r.rewrite(r.id, strict, func(p []byte) []byte { return bytes.Replace(p, []byte("genuine"), []byte("altered"), 1) })
		}, client.ErrUnverified},
		{"a hidden name", func(r *rig) {
			r.substitute(r.id, strict, r.State(r.id), keyspace.Key(r.record("a.example.com. TXT a").Key))
		}, client.ErrUnverified},
		{"a hidden zone", func(r *rig) {
			r.substitute(r.Directory, strict, r.State(r.Directory))
		}, client.ErrUnverified},
		{"another owner's keyspace", func(r *rig) {
			r.substitute(r.id, strict, r.State(r.Directory), keyspace.Span{})
		}, client.ErrUnverified},
		{"no head at all", func(r *rig) { r.Store(keyspace.Empty(r.id)) }, client.ErrEmpty},
		{"an error with terminal codes", func(r *rig) {
			r.lie(func(w http.ResponseWriter, _ *http.Request) {
				http.Error(w, `{"error": {"code": "not_ready", "message": "\u001b[2J"}}`, http.StatusServiceUnavailable)
			})
		}, client.ErrNotReady},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t)
			c.lie(r)
			_, err := r.client(client.Options{}).Lookup(t.Context(), "www.example.com", 16, strict)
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
		{"an older head", nil, client.ErrRollback},
		{"a fork", []uint64{2}, client.ErrFork},
		{"a fork one version on", []uint64{2, 2}, client.ErrFork},
		{"a retired key", []uint64{1, 1, 1}, keyspace.ErrRetired},
	} {
		t.Run(c.name, func(t *testing.T) {
			r, dir := newRig(t), t.TempDir()
			// Each read is by a new client, as each command is a new process.
			fresh := func() *client.Client { return r.client(client.Options{Pins: client.OpenPins(dir)}) }
			first := r.State(r.id)
			r.Write(t, apitest.Key("owner", 2), r.record("www.example.com. TXT second"))
			r.lookup(fresh(), strict, nil)

			r.Store(first)
			for _, number := range c.keys {
				r.Write(t, apitest.Key("owner", number), r.record("www.example.com. TXT other"))
			}
			r.lookup(fresh(), strict, c.want)
			r.lookup(fresh(), keyspace.Level{Kind: keyspace.Local}, c.want)

			r.want(client.OpenPins(dir).Forget(r.id), nil)
			r.lookup(fresh(), strict, nil)
		})
	}
}

func TestClientForgivesLagAtWeakLevels(t *testing.T) {
	r := newRig(t)
	c := r.client(client.Options{})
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
	r := newRig(t)
	c := r.client(client.Options{})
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
	r.lookup(c, keyspace.Level{}, client.ErrRollback)
}

func TestClientTrust(t *testing.T) {
	var strict keyspace.Level
	r := newRig(t)
	other := apitest.Key("another operator", 1).Keyspace()
	r.lookup(r.client(client.Options{Trees: []keyspace.ID{other}}), strict, client.ErrUntrusted)

	pins := client.OpenPins(t.TempDir())
	r.want(pins.Trust(other), nil)
	c := r.client(client.Options{Pins: pins})
	r.lookup(c, strict, client.ErrUntrusted)

	r.want(pins.Distrust(other), nil)
	r.lookup(c, strict, nil)
	if trees, err := pins.Trees(); err != nil || len(trees) != 1 || trees[0] != r.Directory {
		t.Errorf("after first use, trusted trees are %v, %v", trees, err)
	}
}
