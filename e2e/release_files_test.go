//go:build unix

package e2e

import (
	"bytes"
	"crypto/sha256"
	"encoding/base32"
	"encoding/binary"
	"hash/crc32"
	"os"
	"path/filepath"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

// These tests raise the format numbers in golden files. What is refused must be
// left as it was, for the release that can read it.

// replaceIn edits a file, and returns a check that nothing else has.
func replaceIn(t *testing.T, path, from, to string) (wantUntouched func()) {
	t.Helper()
	before := readFile(t, path)
	wantText(t, string(before), from)
	must(t, os.WriteFile(path, bytes.Replace(before, []byte(from), []byte(to), 1), 0o600))
	return untouched(t, path)
}

func untouched(t *testing.T, path string) (check func()) {
	before := readFile(t, path)
	return func() {
		t.Helper()
		if !bytes.Equal(readFile(t, path), before) {
			t.Errorf("%s was changed", path)
		}
	}
}

// An edge throws a damaged store away, and must not take this for one.
func TestAStoreOfALaterRelease(t *testing.T) {
	t.Parallel()
	edge := openGolden(t, 2).proxy("edge")
	path := filepath.Join(edge.Data, "loko.db")
	db, err := bolt.Open(path, 0o600, nil)
	must(t, err)
	must(t, db.Update(func(tx *bolt.Tx) error {
		const key, format = "format", "\x00\x00\x00\x09"
		sum := crc32.Checksum([]byte(key+format), crc32.MakeTable(crc32.Castagnoli))
		return tx.Bucket([]byte("loko")).Put([]byte(key), binary.BigEndian.AppendUint32([]byte(format), sum))
	}))
	must(t, db.Close())
	defer untouched(t, path)()
	wantRefusal(t, edge, "it has format 9 and this release reads up to format 3; upgrade loko")
}

func TestAnIdentityOfALaterRelease(t *testing.T) {
	t.Parallel()
	edge := openGolden(t, 2).proxy("edge")
	defer replaceIn(t, filepath.Join(edge.Data, "proxy.json"), `"format": 1`, `"format": 9`)()
	wantRefusal(t, edge, "has format 9 and this release reads format 1: upgrade loko")
}

func TestABackupOfALaterRelease(t *testing.T) {
	t.Parallel()
	g := openGolden(t, 2)
	replaceIn(t, g.path("tree.bak"), "loko backup\n\x01", "loko backup\n\x09")
	defer untouched(t, g.path("edge", "loko.db"))()
	wantFailure(t, g.owner.Try("restore", g.path("tree.bak"), "--data", g.path("edge")), "format 9, so it was made by a later release: upgrade loko")
}

func TestAnInviteOfALaterRelease(t *testing.T) {
	t.Parallel()
	body := []byte("\x09 and whatever format 9 holds")
	sum := sha256.Sum256(body)
	token := "loko-invite-" + strings.ToLower(base32.StdEncoding.WithPadding(base32.NoPadding).EncodeToString(append(body, sum[:4]...)))
	late := lab.NewHome(t).NewProxy("late", "--join", token)
	if late.Launch(); late.Wait() == 0 {
		t.Error("the proxy started")
	}
	wantText(t, late.Log(), "the invite has format 9 and this release reads format 1: upgrade loko")
}

func TestKeysOfALaterRelease(t *testing.T) {
	t.Parallel()
	g := openGolden(t, 2)
	for _, key := range []struct {
		home    *lab.Home
		file    string
		format  string
		command []string
	}{
		{g.owner, g.path("owner", "keys", "master.key"), "loko-master-seed-", []string{"key", "create"}},
		{lab.NewHome(t), g.path("working.key"), "loko-working-key-", []string{"key", "import", g.path("working.key")}},
		{g.home("reader"), g.path("reader", "reader", "reader.key"), "loko-reader-key-", []string{"reader", "key"}},
	} {
		wantUntouched := replaceIn(t, key.file, key.format+"1", key.format+"9")
		wantFailure(t, key.home.Try(key.command...), key.file+" has format 9 and this release reads format 1, so it was made by a later release: upgrade loko")
		wantUntouched()
	}
}
