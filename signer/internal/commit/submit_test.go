package commit

import (
	"errors"
	"testing"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/keyring"
)

// The named version may commit just after the read, so a second read cannot tell.
func TestEmptyEditOfTooOldAStateIsPremature(t *testing.T) {
	ring, err := keyring.Ensure(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	authority, err := ring.Authority(keyspace.ID{1}, "routes")
	if err != nil {
		t.Fatal(err)
	}
	target := Target{Authority: authority, Admission: 1}
	state := keyspace.Empty(target.ID)
	if _, err := New(nil).propose(target, state, Always()); err != nil {
		t.Fatalf("with no version to follow: %v", err)
	}
	following := New(nil).After(keyspace.Ref{Keyspace: target.ID, Version: 1})
	if _, err := following.propose(target, state, Always()); !errors.Is(err, keyspace.ErrPremature) {
		t.Errorf("an edit of version 0 that follows version 1: %v", err)
	}
}
