package overview

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"slices"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

func signed(t *testing.T, edits ...keyspace.Edit) *keyspace.State {
	seed := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	key := keyspace.Certify(seed, seed, 1)
	slices.SortFunc(edits, func(a, b keyspace.Edit) int { return bytes.Compare(a.Key, b.Key) })
	_, s, err := keyspace.Empty(key.Keyspace()).Sign(key, edits, keyspace.SignOptions{Time: time.Unix(1e9, 0)})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestPrivateKeyspacesShowOnlyAVersion(t *testing.T) {
	policy, expiry := keyspace.DefaultPolicy(), rrset.NoteExpiry(time.Unix(2e9, 0))
	policy.Access = keyspace.AccessPrivate
	states := map[keyspace.ID]*keyspace.State{east: signed(t, expiry), west: signed(t, expiry, policy.Edit())}
	if got := EditionOf(states[west], "west."); got != (Edition{Version: 1, Private: true}) {
		t.Errorf("a private keyspace shows as %+v", got)
	}
	directory := keyspace.Directory{State: signed(t, keyspace.Bind("east.", east), keyspace.Bind("west.", west))}
	got := Expiring(directory, func(id keyspace.ID) *keyspace.State { return states[id] })
	if len(got) != 1 || got[0].Name != "east." || got[0].Time.Unix() != 2e9 {
		t.Errorf("expiring: %v, want the public zone alone", got)
	}
}

func TestAnOwnerCannotSpoilAnAccount(t *testing.T) {
	if _, err := json.Marshal(EditionOf(signed(t, rrset.NoteExpiry(time.Unix(1<<50, 0))), "east.")); err != nil {
		t.Error(err)
	}
}
