package checkup

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

// healthy is a root group of a, which leads, b and c, as b has heard of it.
func healthy() httpapi.Health {
	h := httpapi.Health{Self: keyspace.ID{'b'}}
	for _, name := range []string{"a", "b", "c"} {
		peer := httpapi.Peer{ID: keyspace.ID{name[0]}, Member: keyspace.Member{Name: name}}
		h.Members = append(h.Members, httpapi.MemberHealth{Peer: peer, Reach: httpapi.Answered, Root: name == "a", Leased: true})
		h.Roots = append(h.Roots, peer.ID)
	}
	h.Voters = h.Roots
	return h
}

func serve(t *testing.T, h httpapi.Health) *httptest.Server {
	s := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _ = json.NewEncoder(w).Encode(h) }))
	t.Cleanup(s.Close)
	return s
}

func wantPieces(t *testing.T, got, want []string) {
	t.Helper()
	if !slices.EqualFunc(got, want, strings.Contains) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func messages(r Result) (all []string) {
	for _, p := range r.Problems {
		all = append(all, p.Message)
	}
	return all
}

func TestCauses(t *testing.T) {
	soon := []httpapi.Expiry{{Name: "example.com.", Time: time.Now().Add(time.Hour)}}
	past := []httpapi.Expiry{{Name: "example.com.", Time: time.Now().Add(-time.Hour)}}
	for name, c := range map[string]struct {
		change              func(*httpapi.Health)
		problems, unchecked []string
	}{
		"none": {change: func(*httpapi.Health) {}},
		"damage": {
			change:   func(h *httpapi.Health) { h.Members[2].Damage = "bad log" },
			problems: []string{"proxy c is damaged: bad log", "lost member c, and has 2 of 3: bring it back, or replace"},
		},
		"no vote": {change: func(h *httpapi.Health) { h.Voters = h.Roots[:2] }, problems: []string{"lost member c"}},
		"restored": {
			change:   func(h *httpapi.Health) { h.Voters = h.Roots[:1] },
			problems: []string{"b, and has 1 of 3: one member takes changes alone", "lost member c"},
		},
		"no majority": {
			change: func(h *httpapi.Health) {
				h.Members[0] = httpapi.MemberHealth{Peer: h.Members[0].Peer, Reach: httpapi.Failed}
				h.Members[1].Leased = false
				h.Members[2].Reach = httpapi.TimedOut
			},
			problems:  []string{"a is dead", "b is stale", "c is frozen", "a, and has 1 of 3: changes fail", "member c"},
			unchecked: []string{"signers"},
		},
		"signatures": {
			change:   func(h *httpapi.Health) { h.Members[0].Condition = httpapi.Condition{Expiring: past, MoreExpiring: 900} },
			problems: []string{"signatures of example.com. expired at", "900 more zones"},
		},
		"signatures in an old copy": {change: func(h *httpapi.Health) { h.Members[2].Expiring = past }},
		"signatures with no root": {
			change: func(h *httpapi.Health) {
				h.Members[0].Leased = false
				h.Members[1].Expiring = past
				h.Members[2].Expiring = soon
			},
			problems:  []string{"a is stale", "example.com. expire at"},
			unchecked: []string{"signers"},
		},
		"signers": {
			change: func(h *httpapi.Health) {
				h.Members[0].Condition = httpapi.Condition{Unattended: []string{"kv"}, MoreUnattended: 2}
			},
			problems: []string{"kv has editors but no signer", "2 more keyspaces"},
		},
		"earlier releases": {
			change: func(h *httpapi.Health) {
				h.Members[0].Earlier = true
				h.Members[2].Reach = httpapi.Unsupported
			},
			unchecked: []string{"the files of proxy a", "proxy c, which runs", "signers"},
		},
		"removed": {
			change:   func(h *httpapi.Health) { h.Removed = true },
			problems: []string{"b has been removed"}, unchecked: []string{"the tree"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			h := healthy()
			c.change(&h)
			r, err := Run(t.Context(), http.DefaultClient, []string{serve(t, h).URL})
			if err != nil || r.OK != (len(c.problems) == 0) {
				t.Errorf("got %+v, %v", r, err)
			}
			wantPieces(t, messages(r), c.problems)
			wantPieces(t, r.Unchecked, c.unchecked)
		})
	}
}

func TestTheNextProxyIsAskedIfOneIsDead(t *testing.T) {
	dead, alive := serve(t, healthy()), serve(t, healthy())
	dead.Close()
	r, err := Run(t.Context(), http.DefaultClient, []string{dead.URL, alive.URL})
	if err != nil || r.Proxies != 3 {
		t.Errorf("got %+v, %v", r, err)
	}
	wantPieces(t, messages(r), []string{dead.URL + " is dead"})
}

func TestAnotherServerIsNotHealthy(t *testing.T) {
	if r, err := Run(t.Context(), http.DefaultClient, []string{serve(t, httpapi.Health{}).URL}); err == nil {
		t.Errorf("got %+v", r)
	}
}
