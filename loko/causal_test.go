package loko_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/overlay"
	"github.com/loko-dns/loko/signer"
)

func versionAt(t *testing.T, c *loko.Client, id keyspace.ID, kind keyspace.LevelKind) uint64 {
	t.Helper()
	state, err := c.Read(t.Context(), id, keyspace.Level{Kind: kind})
	check(t, err)
	return state.Version()
}

func TestTokenCarriesThePastToAnotherProxy(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t)
	edge := tree.Join(tree.Root)
	writer := surely(loko.NewClient(tree.Root.APIURL(), loko.ClientOptions{Causal: true}))
	defer writer.Close()
	owner := signer.New(tree.Keys, writer)
	posts := putText(t, owner, "posts", "1", "first").Keyspace
	versionAt(t, edge.NewClient(), posts, keyspace.Linearizable) // which leaves a copy, and no subscription
	post := putText(t, owner, "posts", "2", "second")
	putText(t, owner, "comments", "2", "on the second")
	setPolicy(t, tree.Root, "comments", "replicas=all")
	putText(t, owner, "comments", "2", "on the second, again")
	if marks := strings.Count(writer.Token(), "~m="); marks != 1 {
		t.Errorf("after a write the token lists %d versions, not that one alone", marks)
	}

	if v := versionAt(t, edge.NewClient(), posts, keyspace.Causal); v != post.Version-1 {
		t.Fatalf("a reader with no past saw version %d, and not the copy at hand", v)
	}
	reader := edge.NewClient()
	check(t, reader.Follow(writer.Token()))
	if v := versionAt(t, reader, posts, keyspace.Causal); v != post.Version {
		t.Errorf("a reader who knows of the comment saw version %d of the posts, not %d", v, post.Version)
	}
	tree.Root.Stop()
	if v := versionAt(t, reader, posts, keyspace.Causal); v != post.Version {
		t.Errorf("with the root down, the edge gave version %d", v)
	}
	if reader.Follow("s=1.1~m=cut") == nil {
		t.Error("a damaged token was taken")
	}
}

func TestTokenStaysSmall(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t)
	reader := tree.Join(tree.Root).NewClient()
	var id keyspace.ID
	for i := range overlay.MaxMarks + 1 {
		id = putText(t, tree.Root.Signer, fmt.Sprint("k", i), "name", "value").Keyspace
		versionAt(t, reader, id, keyspace.Local)
	}
	if token := reader.Token(); len(token) > 1000 || !strings.Contains(token, "unlisted") {
		t.Errorf("the token is %s", token)
	}
	versionAt(t, reader, id, keyspace.Causal)
	if token := reader.Token(); strings.Count(token, "~m=") != 1 || !strings.HasSuffix(token, "~more=settled") || strings.Contains(token, "unlisted") {
		t.Errorf("after a causal read it is %s", token)
	}
}

func TestChangeFollowsWhatItNames(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t)
	edge := tree.Join(tree.Root)
	first := putText(t, edge.Signer, "routes", "k", "1")
	next := keyspace.Ref{Keyspace: first.Keyspace, Version: first.Version + 1}
	following := edge.Signer.After(next)
	putText(t, edge.Signer, "same", "k", "1")
	for _, ref := range []string{"index", "routes", "same"} {
		_, err := following.Put(t.Context(), ref, "k", keyspace.Plain{Data: []byte("1")})
		if !errors.Is(err, keyspace.ErrPremature) || !strings.Contains(err.Error(), first.Keyspace.String()) {
			t.Fatalf("an edit of %s ahead of what it names: %v", ref, err)
		}
	}
	putText(t, edge.Signer, "routes", "k", "2")
	id := putText(t, following, "index", "k", "1").Keyspace
	if after := surely(tree.Root.Client.Read(t.Context(), id, keyspace.Level{})).Head().After(); len(after) != 1 || after[0] != next {
		t.Errorf("the head names %v", after)
	}
}
