package loko_test

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

const restoreLease = 300 * time.Millisecond

func newBackedUpTree(t *testing.T) (*proxytest.Tree, *proxytest.Proxy) {
	t.Parallel()
	tree := proxytest.New(t, func(c *loko.ProxyConfig) { c.Lease = restoreLease })
	edge := tree.Join(tree.Root)
	tree.Apply("example.com.", historyZone)
	return tree, edge
}

func backUp(t *testing.T, p *proxytest.Proxy) []byte {
	var b bytes.Buffer
	surely(p.Client.Backup(t.Context(), &b))
	return b.Bytes()
}

func restoreInto(t *testing.T, p *proxytest.Proxy, saved []byte) loko.RestoreResult {
	if testing.Short() {
		t.Skip("a restored root holds writes for seconds")
	}
	return surely(loko.Restore(bytes.NewReader(saved), loko.RestoreConfig{Data: p.Config.Data, Lease: restoreLease}))
}

func addText(t *testing.T, p *proxytest.Proxy, text string) {
	surely(p.Signer.Add(t.Context(), signer.Record{Name: "example.com", Type: "TXT", Data: []string{text}}))
}

func wantTexts(t *testing.T, p *proxytest.Proxy, want int) {
	t.Helper()
	if got := surely(p.Client.Lookup(t.Context(), "example.com", dns.TypeTXT, keyspace.Level{})).Records; len(got) != want {
		t.Errorf("%s has %v, want %d records", p.Config.Name, got, want)
	}
}

func TestAnEdgeIsRestoredAsTheRoot(t *testing.T) {
	tree, edge := newBackedUpTree(t)
	other := tree.Join(tree.Root)
	id := surely(tree.Root.Signer.Put(t.Context(), "routes", "best", keyspace.Plain{Data: []byte("east")})).Keyspace
	saved := backUp(t, other)
	addText(t, edge, "after the backup")
	if _, err := loko.Restore(bytes.NewReader(saved), loko.RestoreConfig{Data: edge.Config.Data}); err == nil {
		t.Fatal("a running proxy's folder was restored into")
	}
	edge.Stop()
	tree.Root.Stop()
	restoreInto(t, edge, saved)
	edge.Start()
	addText(t, edge, "after the restore")
	wantTexts(t, other, 2)
	if v := surely(other.Client.Get(t.Context(), id, "best", keyspace.Level{})); string(v.Data) != "east" {
		t.Errorf("a keyspace that the edge never held reads %q", v.Data)
	}
}

func TestADamagedRootIsRestoredAndCatchesUp(t *testing.T) {
	tree, edge := newBackedUpTree(t)
	saved := backUp(t, edge)
	addText(t, edge, "after the backup")
	tree.Root.Stop()
	if err := os.WriteFile(filepath.Join(tree.Root.Config.Data, "loko.db"), []byte("ruined"), 0o600); err != nil {
		t.Fatal(err)
	}
	if aside := restoreInto(t, tree.Root, saved).SetAside; string(surely(os.ReadFile(aside))) != "ruined" {
		t.Error("the damaged store was not kept")
	}
	tree.Root.Start()
	addText(t, tree.Root, "after the restore")
	wantTexts(t, edge, 2)
}

func TestARestoreDisbandsTheRootGroup(t *testing.T) {
	tree, edge := newBackedUpTree(t)
	ctx := t.Context()
	founder := surely(tree.Root.Client.Status(ctx, false)).ID
	surely(tree.Root.Signer.AddRoots(ctx, surely(edge.Client.Status(ctx, false)).ID))
	for deadline := time.Now().Add(time.Minute); len(surely(edge.Client.Status(ctx, true)).Voters) < 2; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("no group formed")
		}
	}
	saved := backUp(t, edge)
	edge.Stop()
	tree.Root.Stop()
	if got := restoreInto(t, edge, saved).Disbanded; !slices.Equal(got, []keyspace.ID{founder}) {
		t.Errorf("disbanded %v", got)
	}
	edge.Start()
	addText(t, edge, "alone")
	surely(edge.Signer.RemoveRoot(ctx, founder))
	if _, err := os.Stat(filepath.Join(edge.Config.Data, "raft")); err == nil {
		t.Error("the restored root has a group")
	}
}

func TestABadBackupChangesNothing(t *testing.T) {
	tree, edge := newBackedUpTree(t)
	saved, data := backUp(t, edge), filepath.Join(t.TempDir(), "data")
	bad := [][]byte{append(bytes.Clone(saved), 0)}
	for i := 0; i < len(saved); i += 7 {
		altered := bytes.Clone(saved)
		altered[i] ^= 1
		bad = append(bad, saved[:i], altered)
	}
	for _, b := range bad {
		_, err := loko.Restore(bytes.NewReader(b), loko.RestoreConfig{Data: data, Revive: tree.Keys.Revive})
		if _, missing := os.Stat(data); err == nil || missing == nil {
			t.Fatalf("a bad backup of %d bytes made a folder; error %v", len(b), err)
		}
	}
	declined := func(keyspace.Directory) (*keyspace.Change, ed25519.PrivateKey, error) { return nil, nil, io.EOF }
	_, err := loko.Restore(bytes.NewReader(saved), loko.RestoreConfig{Data: data, Revive: declined})
	if _, missing := os.Stat(data); err == nil || missing == nil {
		t.Errorf("a restore that was declined left a folder; error %v", err)
	}
	stranger := proxytest.New(t).Root
	stranger.Stop()
	if _, err := loko.Restore(bytes.NewReader(saved), loko.RestoreConfig{Data: stranger.Config.Data}); !strings.Contains(fmt.Sprint(err), "belongs to tree") {
		t.Errorf("into another tree's folder: %v", err)
	}
}

func TestAuditTellsLagFromAFork(t *testing.T) {
	tree, edge := newBackedUpTree(t)
	ctx, root := t.Context(), tree.Root
	for i := range 2 {
		addText(t, root, fmt.Sprint("shared ", i))
	}
	if a := surely(root.Client.Audit(ctx)); len(a.Proxies) != 2 || a.Keyspaces != 4 || len(a.Forks) > 0 {
		t.Errorf("a sound tree gives %+v", a)
	}
	saved := backUp(t, root)
	edge.Stop()
	if a := surely(root.Client.Audit(ctx)); len(a.Unreachable) != 1 || a.Unreachable[0].Proxy != edge.Config.Name {
		t.Errorf("with the edge stopped: %+v", a)
	}
	for i := range 4 {
		addText(t, root, fmt.Sprint("old root ", i))
	}

	// An operator's mistake: a second root, restored while the first still runs.
	root.Stop()
	restoreInto(t, edge, saved)
	edge.Config.Overlay = "127.0.0.1:0"
	edge.Start()
	surely(edge.Client.Directory(ctx, keyspace.Level{}))
	addText(t, edge, "new root")
	root.Config.Overlay = "127.0.0.1:0"
	root.Start()
	a := surely(root.Client.Audit(ctx, root.APIURL(), edge.APIURL()))
	if len(a.Forks) != 1 || a.Forks[0].Version() != 4 {
		t.Fatalf("want a fork at version 4, got %+v", a)
	}
	var fork loko.Fork
	if err := json.Unmarshal(surely(json.Marshal(a.Forks[0])), &fork); err != nil {
		t.Errorf("the evidence does not hold: %v", err)
	}
	fork.Heads[1] = fork.Heads[0]
	if json.Unmarshal(surely(json.Marshal(fork)), new(loko.Fork)) == nil {
		t.Error("one head passes for a fork")
	}
	fork.Heads[1].Root[0] ^= 1
	if json.Unmarshal(surely(json.Marshal(fork)), new(loko.Fork)) == nil {
		t.Error("an unsigned head passes for a fork")
	}
}

func TestABackupFollowsADirectoryThatChanges(t *testing.T) {
	tree, _ := newBackedUpTree(t)
	root := httputil.NewSingleHostReverseProxy(surely(url.Parse(tree.Root.APIURL())))
	late := proxytest.ZoneFile(t, "example.org.", historyZone)
	var meanwhile sync.Once
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, "/proof") && !strings.Contains(r.URL.Path, tree.Root.Tree().String()) {
			meanwhile.Do(func() { surely(tree.Root.Signer.Apply(t.Context(), signer.ApplyOptions{}, late)) })
		}
		root.ServeHTTP(w, r)
	}))
	defer front.Close()
	var b bytes.Buffer
	saved := surely(surely(loko.NewClient(front.URL, loko.ClientOptions{})).Backup(t.Context(), &b))
	restored := surely(loko.Restore(&b, loko.RestoreConfig{Data: t.TempDir(), Revive: tree.Keys.Revive}))
	if saved.Zones != 2 || restored.Restored != saved.Keyspaces+1 {
		t.Errorf("saved %+v, and restored %+v", saved, restored)
	}
}
