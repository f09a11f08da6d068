package loko_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

func proxyID(t *testing.T, p *proxytest.Proxy) keyspace.ID {
	t.Helper()
	status, err := p.Client.Status(t.Context(), false)
	check(t, err)
	return status.ID
}

func proxyIDs(t *testing.T, proxies []*proxytest.Proxy) (ids []keyspace.ID) {
	for _, p := range proxies {
		ids = append(ids, proxyID(t, p))
	}
	return ids
}

// awaitVoters waits until the group is exactly the proxies given, as the first sees it.
func awaitVoters(t *testing.T, members ...*proxytest.Proxy) {
	t.Helper()
	ids := proxyIDs(t, members)
	proxytest.Eventually(t, func() error {
		status, err := members[0].Client.Status(t.Context(), true)
		if len(status.Voters) != len(ids) || slices.ContainsFunc(ids, func(id keyspace.ID) bool { return !slices.Contains(status.Voters, id) }) {
			return fmt.Errorf("the voters are %v, not %v (%w)", status.Voters, ids, err)
		}
		return nil
	})
}

// insist repeats an edit, which an election may leave with an unknown outcome.
func insist(t *testing.T, edit func() (signer.Result, error)) {
	t.Helper()
	proxytest.Eventually(t, func() error { _, err := edit(); return err })
}

func formGroup(t *testing.T, members ...*proxytest.Proxy) {
	t.Helper()
	insist(t, func() (signer.Result, error) { return members[0].Signer.AddRoots(t.Context(), proxyIDs(t, members)...) })
	awaitVoters(t, members...)
}

func wwwRecord(text string) signer.Record {
	return signer.Record{Name: "www.example", Type: "TXT", Data: []string{text}}
}

func refusedWith(t *testing.T, reason string) func(signer.Result, error) {
	return func(_ signer.Result, err error) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("got %v, want %q", err, reason)
		}
	}
}

func TestRootGroupChangesUnderWrites(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t, shortLease)
	tree.Apply("example.", smallZone)
	for range 6 {
		tree.Join(tree.Root)
	}
	p, edge := tree.Proxies, tree.Proxies[6]

	var acknowledged []string
	var writing sync.WaitGroup
	ctx, stop := context.WithCancel(t.Context())
	defer writing.Wait()
	defer stop()
	writing.Go(func() {
		for i := 0; ctx.Err() == nil; i++ {
			name := fmt.Sprintf("n%d.example", i)
			if _, err := edge.Signer.Set(ctx, signer.Record{Name: name, Type: "TXT", Data: []string{"x"}}); err == nil {
				acknowledged = append(acknowledged, name)
			}
			time.Sleep(10 * time.Millisecond) // its pace
		}
	})
	remove := func(member keyspace.ID) {
		insist(t, func() (signer.Result, error) { return edge.Signer.RemoveRoot(t.Context(), member) })
	}

	formGroup(t, p[:3]...)
	formGroup(t, p[:5]...)
	lost := proxyID(t, p[1])
	p[1].Stop()
	remove(lost)
	awaitVoters(t, p[0], p[2], p[3], p[4])
	rest := []*proxytest.Proxy{p[0], p[2], p[3], p[4], p[5]}
	formGroup(t, rest...)

	var leader *proxytest.Proxy
	proxytest.Eventually(t, func() error {
		i := slices.IndexFunc(rest, (*proxytest.Proxy).IsRoot)
		if i < 0 {
			return errors.New("nobody leads")
		}
		leader = rest[i]
		rest = slices.Delete(rest, i, i+1)
		return nil
	})
	remove(proxyID(t, leader))
	awaitVoters(t, rest...)
	p[1].Start()
	for _, former := range []*proxytest.Proxy{leader, p[1]} {
		proxytest.Eventually(t, func() error {
			if _, err := os.Stat(filepath.Join(former.Config.Data, "raft")); err == nil {
				return fmt.Errorf("%s still keeps the log", former.Config.Name)
			}
			return nil
		})
	}
	stop()
	writing.Wait()

	var zone strings.Builder
	proxytest.Eventually(t, func() error { return leader.NewClient().Export(t.Context(), &zone, "example.", keyspace.Level{}) })
	for _, name := range acknowledged {
		if !strings.Contains(zone.String(), "\n"+name+".") {
			t.Errorf("%s was acknowledged, and is lost", name)
		}
	}
	if len(acknowledged) == 0 {
		t.Error("no write was acknowledged")
	}
}

func damageStore(t *testing.T, p *proxytest.Proxy) {
	t.Helper()
	check(t, os.Truncate(filepath.Join(p.Config.Data, "loko.db"), 5000))
}

// wantDamagedRoot starts a lone root, which must say that it is damaged and not act as the root.
func wantDamagedRoot(t *testing.T, root *proxytest.Proxy) {
	t.Helper()
	p, err := loko.StartProxy(t.Context(), root.Config)
	check(t, err)
	defer p.Close()
	client, err := p.NewClient()
	check(t, err)
	defer client.Close()
	status, err := client.Status(t.Context(), false)
	check(t, err)
	if status.Root || status.Leased || !strings.Contains(status.Damage, "loko restore") {
		t.Errorf("a damaged lone root has the status %+v", status)
	}
}

func TestDamagedStoreIsMovedAsideExceptAtALoneRoot(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t, shortLease)
	tree.Apply("example.", smallZone)
	edge := tree.Join(tree.Root)
	edge.Stop()
	damageStore(t, edge)
	edge.Start()
	awaitAnswer(t, edge, "the-first-value")
	_, err := os.Stat(filepath.Join(edge.Config.Data, "loko.db.damaged"))
	check(t, err)

	tree.Root.Stop()
	damageStore(t, tree.Root)
	wantDamagedRoot(t, tree.Root)
	if _, err := os.Stat(filepath.Join(tree.Root.Config.Data, "loko.db.damaged")); err == nil {
		t.Error("the only copy was moved")
	}
}

func TestRootGroupRestartsWithADamagedFounder(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t, shortLease)
	tree.Apply("example.", smallZone)
	members := []*proxytest.Proxy{tree.Root, tree.Join(tree.Root), tree.Join(tree.Root)}
	formGroup(t, members...)
	insist(t, func() (signer.Result, error) { return members[1].Signer.Set(t.Context(), wwwRecord("second")) })
	for _, p := range slices.Backward(members) {
		p.Stop()
	}
	damageStore(t, tree.Root)
	for _, p := range slices.Backward(members) {
		p.Start()
	}
	awaitAnswer(t, tree.Root, "second")
	members[1].Stop() // so the founder's vote is needed
	insist(t, func() (signer.Result, error) { return tree.Root.Signer.Set(t.Context(), wwwRecord("third")) })
	awaitAnswer(t, members[2], "third")
}

func TestRootGroupCannotBeStranded(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t, shortLease)
	absent := tree.Join(tree.Root)
	s, ctx, founder, newcomer := tree.Root.Signer, t.Context(), proxyID(t, tree.Root), proxyID(t, absent)
	refusedWith(t, "last member")(s.RemoveRoot(ctx, founder))
	refusedWith(t, "not in the root group")(s.RemoveRoot(ctx, newcomer))
	refusedWith(t, "must leave that first")(s.RemoveProxy(ctx, founder))
	refusedWith(t, "not a proxy")(s.AddRoots(ctx, tree.Root.Tree()))
	refusedWith(t, "its own removal")(absent.Signer.RemoveProxy(ctx, newcomer))

	absent.Stop()
	insist(t, func() (signer.Result, error) { return s.AddRoots(ctx, newcomer) })
	proxytest.Eventually(t, func() error {
		_, err := os.Stat(filepath.Join(tree.Root.Config.Data, "raft"))
		return err
	})
	awaitVoters(t, tree.Root)
	refusedWith(t, "still joining")(s.RemoveRoot(ctx, founder))
	refusedWith(t, "must leave that first")(s.RemoveProxy(ctx, newcomer))
	insist(t, func() (signer.Result, error) { return s.RemoveRoot(ctx, newcomer) })
	absent.Start() // under a group of one
	insist(t, func() (signer.Result, error) { return absent.Signer.Create(ctx, "notes") })
}

func TestRemovedProxyIsCutOffAndSaysSo(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t, shortLease)
	tree.Apply("example.", smallZone)
	removed := tree.Join(tree.Root)
	id := proxyID(t, removed)
	removed.Stop() // so that it must ask
	insist(t, func() (signer.Result, error) { return tree.Root.Signer.RemoveProxy(t.Context(), id) })
	removed.Start()
	running := tree.Join(tree.Root)
	insist(t, func() (signer.Result, error) { return tree.Root.Signer.RemoveProxy(t.Context(), proxyID(t, running)) })
	setWWW(t, tree.Root, "second")

	for _, p := range []*proxytest.Proxy{removed, running} {
		proxytest.Eventually(t, func() error {
			if status, err := p.Client.Status(t.Context(), false); !status.Removed {
				return fmt.Errorf("%s does not know (%w)", p.Config.Name, err)
			}
			return nil
		})
		if got := answer(t, p); got != "the-first-value stale" {
			t.Errorf("%s answers %q", p.Config.Name, got)
		}
		response, err := http.Get(p.APIURL() + "/readyz")
		check(t, err)
		if response.Body.Close(); response.StatusCode == http.StatusOK {
			t.Errorf("%s says that it is ready", p.Config.Name)
		}
	}
	if status, _ := tree.Root.Client.Status(t.Context(), false); len(status.Members) != 1 || len(status.Children) != 0 {
		t.Errorf("members %v and children %v", status.Members, status.Children)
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
