package enroll

import (
	"bytes"
	"crypto/ed25519"
	"testing"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/replica"
)

func key(seed byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
}

func TestANewcomerStartsATreeOnlyIfToldTo(t *testing.T) {
	data := t.TempDir()
	folder, err := replica.OpenFolder(data)
	if err != nil {
		t.Fatal(err)
	}
	defer folder.Close()
	n := Newcomer{
		Data: data, Store: folder.Store, Identity: folder.Identity,
		Describe: func(keyspace.ID) keyspace.Member { return keyspace.Member{Name: "first"} },
	}
	if err := n.Enroll(t.Context()); err == nil || folder.Identity.Get().Enrolled() {
		t.Fatalf("with no invite: %v", err)
	}
	operator, member := keyspace.Certify(key(1), key(1), 1), keyspace.Certify(key(2), key(2), 1).Keyspace()
	n.Found = func() (*keyspace.Change, ed25519.PrivateKey, error) {
		edits := []keyspace.Edit{keyspace.Admit(member, keyspace.Admission{Kind: keyspace.KindProxy})}
		first, _, err := keyspace.Empty(operator.Keyspace()).Sign(operator, edits, keyspace.SignOptions{Time: time.Now()})
		return first, key(2), err
	}
	if err := n.Enroll(t.Context()); err != nil {
		t.Fatal(err)
	}
	if me := folder.Identity.Get(); !me.Root || me.Tree != operator.Keyspace() || me.Self != member {
		t.Errorf("it is %s of tree %s, root: %t", me.Self, me.Tree, me.Root)
	}
}
