package client_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/loko/internal/testing/apitest"
	"github.com/loko-dns/loko/overlay"
)

func serveForRebind(t *testing.T, h http.HandlerFunc) string {
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	return server.URL
}

// refuse fails all that the rig's proxy is sent at paths with an ending.
func (r *rig) refuse(ending string, cause error) {
	r.lie(func(w http.ResponseWriter, req *http.Request) {
		if !strings.HasSuffix(req.URL.Path, ending) {
			r.honest.ServeHTTP(w, req)
			return
		}
		e := httpapi.NewError(cause)
		w.WriteHeader(e.Status)
		_ = json.NewEncoder(w).Encode(map[string]*httpapi.Error{"error": e})
	})
}

func TestRebindLeavesAProxyThatRefuses(t *testing.T) {
	for _, cause := range []error{overlay.ErrBusy, overlay.ErrUnavailable, client.ErrNotReady} {
		r := newRig(t)
		r.refuse("/proof", cause)
		r.lookup(rebindingClient(t, r.url, serveForRebind(t, r.honest.ServeHTTP)), keyspace.Level{}, nil)
		r.lookup(rebindingClient(t, r.url), keyspace.Level{}, cause)
	}
}

func TestRebindToAProxyThatIsBehind(t *testing.T) {
	r := newRig(t)
	behind := &apitest.Backend{Directory: r.Directory}
	behind.Store(r.State(r.Directory))
	behind.Store(r.State(r.id))
	stale := apitest.Handler(behind)
	var rolledBack atomic.Bool
	c := rebindingClient(t, r.url, serveForRebind(t, func(w http.ResponseWriter, req *http.Request) {
		if rolledBack.Load() || req.URL.Query().Get("level") != "linearizable" {
			stale.ServeHTTP(w, req)
		} else {
			r.honest.ServeHTTP(w, req)
		}
	}))
	newest := r.Write(t, r.owner, r.record("www.example.com. TXT newer")).Version()
	r.lookup(c, keyspace.Level{}, nil)
	r.refuse("", overlay.ErrUnavailable)
	local := keyspace.Level{Kind: keyspace.Local}
	if got := r.lookup(c, local, nil).Head.Version; got != newest {
		t.Fatalf("read version %d after version %d", got, newest)
	}
	rolledBack.Store(true)
	r.lookup(c, local, client.ErrRollback)
}

func TestRebindKeepsADoubtfulChangeInDoubt(t *testing.T) {
	r := newRig(t)
	r.refuse(httpapi.ChangesPath, overlay.ErrUnknown)
	change, _ := apitest.Sign(t, r.State(r.id), r.owner, r.record("new.example.com. TXT new"))
	gone := httptest.NewServer(nil)
	c := rebindingClient(t, r.url, gone.URL)
	gone.Close()
	r.want(c.Submit(t.Context(), change), overlay.ErrUnknown)
	r.want(rebindingClient(t, r.url, serveForRebind(t, r.honest.ServeHTTP)).Submit(t.Context(), change), nil)
}

func TestRebindFollowsOnlySignedRecords(t *testing.T) {
	for _, route := range []string{httpapi.ReferralPath, httpapi.StatusPath} { // an older proxy has only the second
		r := newRig(t)
		bait := serveForRebind(t, func(_ http.ResponseWriter, req *http.Request) { t.Errorf("the bait was sent %s", req.URL) })
		// At the member's signed address, another proxy answers.
		signed := serveForRebind(t, func(w http.ResponseWriter, req *http.Request) {
			if req.URL.Path != httpapi.ReferralPath || req.Header.Get(httpapi.TokenHeader) != "" {
				t.Errorf("an unconfirmed address was sent %s with %v", req.URL, req.Header)
			}
			r.honest.ServeHTTP(w, req)
		})
		var peers []httpapi.Peer
		for _, m := range []struct {
			key  keyspace.SigningKey
			kind keyspace.AdmissionKind
			url  string
		}{
			{apitest.Key("member", 1), keyspace.KindProxy, signed},
			{apitest.Key("used invite", 2), keyspace.KindProxy, bait},
			{apitest.Key("data", 1), keyspace.KindData, bait},
			{apitest.Key("stranger", 1), "", bait},
		} {
			r.Write(t, m.key, keyspace.Member{API: m.url, Overlay: "127.0.0.1:1"}.Edit())
			if m.kind != "" {
				r.Write(t, r.operator, keyspace.Admit(m.key.Keyspace(), keyspace.Admission{Kind: m.kind}))
			}
			peers = append(peers, httpapi.Peer{ID: m.key.Keyspace(), Member: keyspace.Member{API: bait}})
		}
		status := httpapi.Status{Tree: r.Directory, Leased: true, Members: peers}
		r.lie(func(w http.ResponseWriter, req *http.Request) {
			switch req.URL.Path {
			case httpapi.StatusPath:
				_ = json.NewEncoder(w).Encode(status)
			case route:
				_ = json.NewEncoder(w).Encode(status.Referral())
			case httpapi.ReferralPath:
				http.NotFound(w, req)
			default:
				r.honest.ServeHTTP(w, req)
			}
		})
		c := rebindingClient(t, r.url)
		wantProxies(t, c, func(urls []string) bool { return slices.Equal(urls, []string{r.url, signed}) })
		r.refuse("/proof", overlay.ErrBusy)
		if _, err := c.Directory(t.Context(), keyspace.Level{}); err == nil {
			t.Error("a read was served by a proxy that is not the member")
		}
	}
}

func TestRebindEndsItsProbesAtClose(t *testing.T) {
	r := newRig(t)
	probed := make(chan struct{}, 1)
	c := rebindingClient(t, r.url, serveForRebind(t, func(_ http.ResponseWriter, req *http.Request) {
		if req.URL.Path == httpapi.ReferralPath && len(probed) == 0 {
			probed <- struct{}{}
		}
		if req.Method == http.MethodGet {
			<-req.Context().Done()
		}
	}))
	r.lookup(c, keyspace.Level{}, nil)
	<-probed
	c.Close()
	stacks := make([]byte, 1<<20)
	if text := string(stacks[:runtime.Stack(stacks, true)]); strings.Contains(text, "(*rebinder).probe(") {
		t.Fatalf("a probe outlived Close:\n%s", text)
	}
}
