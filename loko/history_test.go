package loko_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
)

const historyZone = "@ 300 SOA ns admin 1 7200 900 86400 300\n@ 300 NS ns\nns 300 A 192.0.2.53\nwww 300 A 192.0.2.1\n"

// surely returns the value of a call that the test does not expect to fail.
func surely[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestRollbackReachesEveryVersion(t *testing.T) {
	t.Parallel()
	tree, ctx, random := proxytest.New(t), t.Context(), rand.New(rand.NewPCG(4, 4))
	edge := tree.Join(tree.Root)
	text := historyZone
	for i := range 200 { // enough for the proofs to be partial
		text += fmt.Sprintf("h%d 300 TXT first\n", i)
	}
	id := tree.Apply("example.com.", text).Keyspace
	contents := func() string {
		var b strings.Builder
		if err := edge.Client.Export(ctx, &b, "example.com", keyspace.Level{}); err != nil {
			t.Fatal(err)
		}
		_, afterSOA, _ := strings.Cut(b.String(), "86400")
		return fmt.Sprint(afterSOA, surely(edge.Client.List(ctx, id, "", keyspace.Level{})))
	}
	versions := map[uint64]string{1: contents()}
	for i := range 16 {
		record := signer.Record{Name: fmt.Sprintf("h%d.example.com", 194+random.IntN(12)), Type: "TXT"}
		var result signer.Result
		switch random.IntN(4) {
		case 0:
			result = surely(edge.Signer.Delete(ctx, record))
		case 1:
			result = surely(edge.Signer.Put(ctx, "example.com", fmt.Sprint(i%3), keyspace.Plain{Data: []byte{byte(i)}}))
		default:
			record.Data = []string{fmt.Sprint(i)}
			result = surely(edge.Signer.Add(ctx, record))
		}
		versions[result.Version] = contents()
	}
	var serial uint32
	for _, i := range random.Perm(len(versions)) {
		version := uint64(i + 1)
		result := surely(edge.Signer.Rollback(ctx, "example.com", version))
		if got := contents(); got != versions[version] {
			t.Fatalf("version %d came back as\n%s\nand was\n%s", version, got, versions[version])
		}
		if added, removed := result.Diff.Count(); added+removed > 0 && result.Serial <= serial {
			t.Errorf("the serial went from %d to %d", serial, result.Serial)
		}
		serial = result.Serial
	}

	late := tree.Join(tree.Root)
	tree.Root.Stop() // so that it has only its disk to go by
	tree.Root.Start()
	if log := surely(tree.Root.Signer.Log(ctx, "example.com", 0, keyspace.Level{Kind: keyspace.Local})); !log[len(log)-1].Kept || log[len(log)-1].Head.Version != 1 {
		t.Errorf("after a restart the log ends at version %d", log[len(log)-1].Head.Version)
	}
	if log := surely(late.Signer.Log(ctx, "example.com", 0, keyspace.Level{Kind: keyspace.Local})); log[len(log)-1].Kept {
		t.Error("a proxy that joined late claims the whole history")
	}
}

func TestRollbackToAVersionThatIsGone(t *testing.T) {
	t.Parallel()
	tree, ctx := proxytest.New(t), t.Context()
	s := tree.Root.Signer
	for _, size := range []int{1, keyspace.MaxValueSize - 1, 2} { // the second is too large to log
		surely(s.Put(ctx, "blobs", "a", keyspace.Plain{Data: make([]byte, size)}))
	}
	if _, err := s.Rollback(ctx, "blobs", 1); !errors.Is(err, signer.ErrVersionGone) {
		t.Errorf("got %v", err)
	}
	id := surely(s.Rollback(ctx, "blobs", 2)).Keyspace
	if v := surely(tree.Root.Client.Get(ctx, id, "a", keyspace.Level{})); len(v.Data) != keyspace.MaxValueSize-1 {
		t.Errorf("the value has %d bytes", len(v.Data))
	}
}
