package base

import (
	"errors"
	"fmt"
	"reflect"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/keyspace"
)

func hosts(n int) (entries []keyspace.Entry, sets []Set) {
	for i := range n {
		rr, _ := dns.NewRR(fmt.Sprintf("h%06d.example.com. 60 A 192.0.2.1", i))
		e, _ := rrset.Encode([]dns.RR{rr})
		entries = append(entries, e)
		sets = append(sets, SetOf(e.Key, e.Value))
	}
	return entries, sets
}

// update makes an update as a signer would, from its operations.
func update(t *testing.T, tree keyspace.Tree, u Update) (keyspace.Tree, []keyspace.Edit) {
	t.Helper()
	u, parseErr := UpdateIn(u.Ops())
	edits, editErr := u.Edits(tree)
	tree, err := tree.Apply(edits)
	if err := errors.Join(parseErr, editErr, err); err != nil {
		t.Fatal(err)
	}
	return tree, edits
}

func TestBaseIsCompactAndChangesInPart(t *testing.T) {
	entries, sets := hosts(10_000)
	tree, _ := update(t, keyspace.Tree{}, Update{Source: "git", Sets: sets[1:]})
	if each := tree.Size() / int64(len(sets)); each > 24 {
		t.Errorf("an RRset takes %d bytes", each)
	}
	tree, edits := update(t, tree, Update{Source: "git", Sets: sets})
	head, _, err := Source("git").Head(tree)
	if len(edits) != 2 || err != nil || head.Shards != Digests(entries) {
		t.Errorf("one more RRset took %d edits, or the digests are not the file's: %v", len(edits), err)
	}
	if _, edits = update(t, tree, Update{Source: "git", Author: author.Author{Name: "bob"}, Sets: sets}); len(edits) > 0 {
		t.Errorf("an update that changes nothing took %d edits", len(edits))
	}
}

func TestOnlySeenGivesWay(t *testing.T) {
	_, sets := hosts(1)
	own := sets[0]
	seen := Set{Key: own.Key, TTL: 5, Records: own.Records, OnlySeen: true}
	var tree keyspace.Tree
	for i, step := range []struct {
		set  Set
		want []Set
	}{
		{seen, []Set{seen}},
		{Set{Key: own.Key, OnlySeen: true}, nil},
		{seen, []Set{seen}},
		{own, []Set{own}},
		{seen, []Set{own}},
		{Set{Key: own.Key, OnlySeen: true}, []Set{own}},
		{Set{Key: own.Key}, nil},
	} {
		tree, _ = update(t, tree, Update{Source: "git", Sets: []Set{step.set}})
		if got, err := Source("git").Read(tree, ShardOf(own.Key)); err != nil || !reflect.DeepEqual(got, step.want) {
			t.Fatalf("step %d: got %v, %v", i, got, err)
		}
	}
}

func TestLimits(t *testing.T) {
	var tree keyspace.Tree
	for i := range MaxSources {
		tree, _ = update(t, tree, Update{Source: Source(fmt.Sprint(i)), Export: Digest{1}})
	}
	if _, err := (Update{Source: "more", Export: Digest{1}}).Edits(tree); !errors.Is(err, keyspace.ErrTooLarge) {
		t.Errorf("one source too many: %v", err)
	}
	for i := range MaxExports {
		tree, _ = update(t, tree, Update{Source: "0", Export: Digest{2, byte(i)}})
	}
	if head, _, _ := Source("0").Head(tree); len(head.Exports) != MaxExports || head.Exports[0] != (Digest{2}) {
		t.Errorf("the exports are %v", head.Exports)
	}
}

func FuzzBase(f *testing.F) {
	_, sets := hosts(2)
	var w shardWriter
	w.add(sets[0])
	w.add(sets[1])
	ops := Update{Source: "git", Sets: sets[:1]}.Ops()
	f.Add(w.encoded, new(Head).marshal(), ops[0].Value, ops[1].Key, ops[1].Value)
	f.Fuzz(func(t *testing.T, shard, head, merge, key, value []byte) {
		_, _ = parseShard(shard)
		_, _ = parseHead(head)
		u, err := UpdateIn([]edit.Op{
			{Kind: edit.Merge, Key: ops[0].Key, Value: merge}, {Kind: edit.See, Key: key, Value: value},
		})
		if err != nil {
			return
		}
		tree, _ := update(t, keyspace.Tree{}, u)
		_, _, headErr := u.Source.Head(tree)
		if _, err := u.Source.Read(tree, ShardOf(key)); err != nil || headErr != nil {
			t.Fatalf("an update that was accepted cannot be read: %v, %v", headErr, err)
		}
	})
}
