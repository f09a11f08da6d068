package forks

import (
	"crypto/ed25519"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/format/branch"
	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/store"
	"github.com/loko-dns/loko/overlay"
)

func privateKey(seed byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(append(make([]byte, ed25519.SeedSize-1), seed))
}

// sign returns version 1 of an owner's keyspace, under a working key and at a time.
func sign(t *testing.T, owner byte, key uint64, second int64, edits ...keyspace.Edit) *keyspace.State {
	k := keyspace.Certify(privateKey(owner), privateKey(owner), key)
	_, s, err := keyspace.Empty(k.Keyspace()).Sign(k, edits, keyspace.SignOptions{Time: time.Unix(second, 0)})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestOnlyARootsWordChangesABranch(t *testing.T) {
	const operator, owner, root, other, stranger = 1, 2, 3, 4, 5
	arbiter := func(proxy byte, directory *keyspace.State) Arbiter {
		return Arbiter{
			Key:       privateKey(proxy),
			Directory: func() keyspace.Directory { return keyspace.Directory{State: directory} },
			MemberKey: func(id keyspace.ID) (ed25519.PublicKey, bool) {
				return privateKey(id[0]).Public().(ed25519.PublicKey), id[0] != stranger
			},
		}
	}
	lone := sign(t, operator, 1, 10)
	named := sign(t, operator, 1, 20, keyspace.AddRoot(keyspace.ID{root}))
	renamed := sign(t, operator, 1, 30, keyspace.AddRoot(keyspace.ID{other}))
	lost, kept, rotated := sign(t, owner, 1, 1), sign(t, owner, 1, 2), sign(t, owner, 2, 3)
	for name, c := range map[string]struct {
		directory, lost, kept, signedFor *keyspace.State
		signer, claimed                  byte
		refusal                          string
	}{
		"a lone root":             {lone, lost, kept, lost, other, other, ""},
		"a named root":            {named, lost, kept, lost, root, root, ""},
		"a later key":             {named, lost, rotated, lost, root, root, ""},
		"a later directory":       {named, named, renamed, named, other, other, ""},
		"an earlier directory":    {named, named, lone, named, other, other, "root add"},
		"a member":                {named, lost, kept, lost, other, other, "root add"},
		"a stranger":              {lone, lost, kept, lost, stranger, stranger, "root add"},
		"a member in its name":    {named, lost, kept, lost, other, root, "not signed"},
		"a word for another copy": {named, lost, kept, rotated, root, root, "not signed"},
		"a retired key":           {named, rotated, kept, rotated, root, root, "key rotate"},
	} {
		word := arbiter(c.signer, c.directory).Sign(overlay.ID(c.lost.ID()), versionOf(c.signedFor), versionOf(c.kept))
		err := arbiter(0, c.directory).Check(word, overlay.ID{c.claimed}, c.lost, c.kept)
		if (err == nil) != (c.refusal == "") || err != nil && !strings.Contains(err.Error(), c.refusal) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func openStore(t *testing.T) (data string, s *store.Store, r *Recorder) {
	data = t.TempDir()
	s, err := store.Open(data)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return data, s, NewRecorder(data, slog.New(slog.DiscardHandler), keyspace.ID.String)
}

func stored(t *testing.T, s *store.Store) (count int) {
	if err := s.Load(func(store.Loaded) { count++ }); err != nil {
		t.Fatal(err)
	}
	return count
}

func TestAKeyspaceIsNotWrittenUntilItsLostBranchIsKept(t *testing.T) {
	data, s, r := openStore(t)
	obstacle := filepath.Join(data, "forks")
	if err := os.WriteFile(obstacle, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	kept, other := sign(t, 1, 1, 2), sign(t, 2, 1, 1)
	writes := []store.Write{{ID: kept.ID(), State: kept}, {ID: other.ID(), State: other}}
	r.Report(overlay.Fork[*keyspace.State]{Kind: overlay.ForkLeft, Lost: sign(t, 1, 1, 1)})
	if err := r.Commit(s, writes); err == nil || stored(t, s) != 1 {
		t.Fatalf("with no folder for branches, %d keyspaces were stored: %v", stored(t, s), err)
	}
	if err := os.Remove(obstacle); err != nil {
		t.Fatal(err)
	}
	if err := r.Commit(s, writes); err != nil || len(branch.List(data)) != 1 || stored(t, s) != 2 {
		t.Errorf("the folder keeps %v: %v", branch.List(data), err)
	}
}

func TestANewLeaderKeepsOnlyACopyThatIsLost(t *testing.T) {
	data, s, r := openStore(t)
	own, other := sign(t, 1, 1, 1), sign(t, 1, 1, 2)
	for want, parent := range []*keyspace.State{own, other} {
		next := keyspace.Head{Keyspace: own.ID(), Version: 2, Previous: parent.History()}
		r.Replacing(own, lineage.Chain{{Head: next}})
		if err := r.Commit(s, nil); err != nil || len(branch.List(data)) != want {
			t.Errorf("the folder keeps %v, want %d: %v", branch.List(data), want, err)
		}
	}
}

func TestARestorePointOutlastsTheProcess(t *testing.T) {
	_, s, _ := openStore(t)
	restored, written := sign(t, 1, 1, 1), sign(t, 1, 1, 2)
	if err := SaveRestorePoint(s, map[keyspace.ID]*keyspace.State{restored.ID(): restored}); err != nil {
		t.Fatal(err)
	}
	if a := (Arbiter{RestorePoint: LoadRestorePoint(s)}); !a.Restored(restored) || a.Restored(written) {
		t.Errorf("the restore point is %v", a.RestorePoint)
	}
}
