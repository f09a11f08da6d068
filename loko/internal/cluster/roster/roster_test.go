package roster

import (
	"bytes"
	"crypto/ed25519"
	"testing"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

func key(seed byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
}

// record returns the keyspace in which a proxy describes itself.
func record(t *testing.T, seed byte, m keyspace.Member) *keyspace.State {
	t.Helper()
	k := keyspace.Certify(key(seed), key(seed+100), 1)
	_, s, err := keyspace.Empty(k.Keyspace()).Sign(k, []keyspace.Edit{m.Edit()}, keyspace.SignOptions{Time: time.Now()})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestAMemberIsAdmittedAndDescribedInEitherOrder(t *testing.T) {
	r := New()
	west := record(t, 1, keyspace.Member{Name: "a", Region: "west"})
	east := record(t, 2, keyspace.Member{Name: "b", Region: "east"})
	r.Observe(west)
	r.SetAdmitted(east.ID(), true)
	if members := r.All(); len(members) != 0 {
		t.Fatalf("one fact made members of %v", members)
	}
	r.SetAdmitted(west.ID(), true)
	r.Observe(east)
	if members := r.List(); len(members) != 2 || members[0].ID != east.ID() {
		t.Errorf("the members are %v, want both, by region", members)
	}
}

func TestAnExpelledKeyIsKnownButNoMember(t *testing.T) {
	r, s := New(), record(t, 1, keyspace.Member{Name: "a"})
	nodeKey := key(101).Public().(ed25519.PublicKey)
	r.Observe(s)
	if r.SetAdmitted(s.ID(), false) || r.SetAdmitted(s.ID(), true) {
		t.Error("a proxy was expelled before it was admitted")
	}
	if p, ok := r.ByKey(nodeKey); !ok || p.Name != "a" {
		t.Errorf("ByKey = %v, %t", p, ok)
	}
	if !r.SetAdmitted(s.ID(), false) {
		t.Error("the proxy was not expelled")
	}
	if _, ok := r.ByKey(nodeKey); ok || r.Owner(nodeKey) != s.ID() {
		t.Errorf("after its expulsion: member %t, owner %s", ok, r.Owner(nodeKey))
	}
}
