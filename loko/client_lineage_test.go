package loko_test

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
)

func (r *clientRig) writeMany(count int, text string) {
	for i := range count {
		r.Write(r.t, r.owner, r.record(fmt.Sprintf("n.example.com. TXT %s%d", text, i)))
	}
}

// answerLineage has a handler of its own answer requests for heads.
func (r *clientRig) answerLineage(h http.HandlerFunc) {
	r.lie(func(w http.ResponseWriter, req *http.Request) {
		if strings.HasSuffix(req.URL.Path, "/lineage") {
			h(w, req)
		} else {
			r.honest.ServeHTTP(w, req)
		}
	})
}

func (r *clientRig) withholdHeads() {
	r.answerLineage(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(lineage.Chain{}.Append(nil)) })
}

func TestAPinOutlastsAGapThatNobodyCanBridge(t *testing.T) {
	for _, forked := range []bool{false, true} {
		r := newClientRig(t)
		var warnings []string
		options := loko.ClientOptions{Pins: loko.OpenPins(t.TempDir()), Warn: func(m string) { warnings = append(warnings, m) }}
		common := r.State(r.id)
		r.writeMany(1, "seen")
		r.lookup(r.client(options), keyspace.Level{}, nil)
		if forked {
			r.Store(common)
		}
		r.writeMany(6, "unseen")

		r.withholdHeads()
		r.lookup(r.client(options), keyspace.Level{}, nil)
		r.writeMany(1, "next")
		r.lookup(r.client(options), keyspace.Level{}, nil)
		if len(warnings) != 1 {
			t.Errorf("forked %t: the warnings are %q", forked, warnings)
		}

		r.lie(r.honest.ServeHTTP)
		_, err := r.client(options).Read(t.Context(), r.id, keyspace.Level{})
		fork, proven := errors.AsType[*loko.ForkError](err)
		if proven != forked || !forked && err != nil || proven && (fork.Fork.Check() != nil || !errors.Is(err, loko.ErrFork)) {
			t.Errorf("forked %t: once the heads are there: %v", forked, err)
		}
	}
}

func TestAPinStaysWhileTheHeadsCannotBeHad(t *testing.T) {
	r := newClientRig(t)
	c := r.client(loko.ClientOptions{Warn: func(m string) { t.Error(m) }})
	common := r.State(r.id)
	r.writeMany(1, "seen")
	r.lookup(c, keyspace.Level{}, nil)
	r.Store(common)
	r.writeMany(6, "other")
	r.answerLineage(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("no heads")) })
	r.lookup(c, keyspace.Level{}, loko.ErrUnverified)
	r.lie(r.honest.ServeHTTP)
	r.lookup(c, keyspace.Level{}, loko.ErrFork)
}

func TestConcurrentReadsOfABusyKeyspaceWarnOfNothing(t *testing.T) {
	r := newClientRig(t)
	c := r.client(loko.ClientOptions{Warn: func(m string) { t.Error(m) }})
	var readers sync.WaitGroup
	for range 8 {
		readers.Go(func() {
			for range 20 {
				if _, err := c.Read(t.Context(), r.id, keyspace.Level{}); err != nil {
					t.Error(err)
				}
			}
		})
	}
	r.writeMany(200, "busy")
	readers.Wait()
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

func TestANewLeaderShowsTheWayToWhatItNeverHeld(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t, shortLease)
	members := []*proxytest.Proxy{tree.Root, tree.Join(tree.Root), tree.Join(tree.Root)}
	formGroup(t, members...)
	leader := members[slices.IndexFunc(members, func(p *proxytest.Proxy) bool { return p.IsRoot() })]
	put := func(i int) keyspace.ID {
		return surely(leader.Signer.Put(t.Context(), "on-demand", "k", keyspace.Plain{Data: []byte{byte(i)}})).Keyspace
	}
	id, options := put(0), loko.ClientOptions{Pins: loko.NewPins(), Warn: func(m string) { t.Error(m) }}
	surely(surely(loko.NewClient(leader.APIURL(), options)).Read(t.Context(), id, keyspace.Level{}))
	for i := range 5 {
		put(i + 1)
	}
	leader.Stop()
	other := members[slices.IndexFunc(members, func(p *proxytest.Proxy) bool { return p != leader })]
	reader := surely(loko.NewClient(other.APIURL(), options))
	proxytest.Eventually(t, func() error { _, err := reader.Read(t.Context(), id, keyspace.Level{}); return err })
}
