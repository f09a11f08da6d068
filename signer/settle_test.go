package signer_test

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

func TestAnIdleEditFailsUnlessItSettles(t *testing.T) {
	tree := proxytest.New(t)
	root, _ := url.Parse(tree.Root.APIURL())
	var refuse atomic.Bool
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if refuse.Load() && strings.HasSuffix(r.URL.Path, "/settle") {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		httputil.NewSingleHostReverseProxy(root).ServeHTTP(w, r)
	}))
	defer front.Close()
	client, err := loko.NewClient(front.URL, loko.ClientOptions{})
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	for i, refused := range []bool{true, true, false} {
		refuse.Store(refused)
		r, err := signer.New(tree.Keys, client).Put(t.Context(), "routes", "best", keyspace.Plain{Data: []byte("east")})
		if r.Changed != (i == 0) || (err != nil) != (i == 1) {
			t.Errorf("edit %d: changed %t, error %v", i, r.Changed, err)
		}
	}
}

func TestAnInviteSweepsThoseThatExpiredUnused(t *testing.T) {
	tree, ctx := proxytest.New(t), t.Context()
	invite := func(validFor time.Duration) (admitted, expiring int) {
		if _, err := tree.Root.Signer.Invite(ctx, validFor); err != nil {
			t.Fatal(err)
		}
		d, err := tree.Root.Client.Directory(ctx, keyspace.Level{}, keyspace.AdmissionsSpan())
		if err != nil {
			t.Fatal(err)
		}
		admissions, _ := d.Admissions()
		for _, a := range admissions {
			if !a.Expires.IsZero() {
				expiring++
			}
		}
		return len(admissions), expiring
	}
	tree.Join(tree.Root)
	invite(time.Hour)
	if admitted, _ := invite(3 * time.Hour); admitted != 4 {
		t.Fatalf("%d admissions, want two members and two invites", admitted)
	}
	tree.Root.Signer.SetClock(func() time.Time { return time.Now().Add(2 * time.Hour) })
	if admitted, expiring := invite(time.Hour); admitted != 4 || expiring != 2 {
		t.Errorf("%d admissions of which %d expire, want two members and the two live invites", admitted, expiring)
	}
}

func TestAnInviteCannotExpelAMember(t *testing.T) {
	tree, ctx := proxytest.New(t), t.Context()
	edge, err := tree.Join(tree.Root).Client.Status(ctx, false)
	if err != nil {
		t.Fatal(err)
	}
	// What an invite signs when it is told that the edge never joined.
	invite := keyspace.Admit(keyspace.ID{1}, keyspace.Admission{Kind: keyspace.KindProxy, Expires: time.Now().Add(time.Hour)})
	if err := tree.Root.Signer.PutDirectory(ctx, keyspace.Expel(edge.ID), invite); err == nil || !strings.Contains(err.Error(), "has joined") {
		t.Errorf("got %v, want a refusal", err)
	}
	if _, err := tree.Root.Signer.RemoveProxy(ctx, edge.ID); err != nil {
		t.Error(err)
	}
}
