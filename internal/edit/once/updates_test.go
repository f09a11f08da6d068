package once

import (
	"fmt"
	"testing"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

func TestUpdatesAreKeptUntilTheyExpire(t *testing.T) {
	now := time.Unix(1e9, 0)
	id := func(n int) UpdateID { return NewUpdate("key.", fmt.Append(nil, n), now).ID }
	var writer, follower Updates
	var tree keyspace.Tree
	writer.Sync(tree)
	follower.Sync(tree)
	change := func(outcomes Outcomes) {
		var err error
		if tree, err = tree.Apply(writer.Store(outcomes, now)); err != nil {
			t.Fatal(err)
		}
		writer.Sync(tree)
		follower.Sync(tree)
	}
	wantFound := func(n int, rcode uint8, found bool) {
		t.Helper()
		var restarted Updates
		restarted.Sync(tree)
		for i, u := range []*Updates{&writer, &follower, &restarted} {
			if got, ok := u.Find(id(n)); got != rcode || ok != found {
				t.Errorf("index %d has %d and %v for update %d", i, got, ok, n)
			}
		}
	}
	writer.Remember(Outcomes{id(-1): {now.Unix() + 300, 8}}, now)
	many := Outcomes{}
	for n := range maxPerEntry + 1 {
		many[id(n)] = Outcome{Expires: now.Unix() + 300}
	}
	change(many)
	now = now.Add(300 * time.Second)
	change(Outcomes{id(-2): {Expires: now.Unix() + 300}})
	wantFound(-1, 8, true)
	wantFound(maxPerEntry, 0, true)
	now = now.Add(time.Second)
	change(nil)
	wantFound(-1, 0, false)
	wantFound(-2, 0, true)
	if tree.Len() != 1 {
		t.Errorf("%d entries are left", tree.Len())
	}
}

func TestUnstoredUpdatesAreBounded(t *testing.T) {
	var u Updates
	u.Sync(keyspace.Tree{})
	var last UpdateID
	for n := range maxUnstoredUpdates + 10 {
		last = UpdateID{byte(n), byte(n >> 8), byte(n >> 16)}
		u.Remember(Outcomes{last: {Expires: int64(n)}}, time.Unix(0, 0))
	}
	if _, found := u.Find(last); !found || len(u.unstored) > maxUnstoredUpdates {
		t.Errorf("%d are kept, and the last: %v", len(u.unstored), found)
	}
}
