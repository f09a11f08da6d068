package group

import (
	"bytes"
	"crypto/ed25519"
	"io"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/store"
)

func FuzzEntry(f *testing.F) {
	private := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	key := keyspace.Certify(private, private, 1)
	id, state := key.Keyspace(), keyspace.Empty(key.Keyspace())
	signed := map[keyspace.Hash]bool{}
	var changes []*keyspace.Change
	for _, name := range []string{"a", "b"} {
		change, next, err := state.Sign(key, []keyspace.Edit{keyspace.Plain{}.Edit(name)}, keyspace.SignOptions{Time: time.Unix(1_800_000_000, 0)})
		changes, state = append(changes, fuzztest.Must(change, err)), next
		signed[state.Tree().Root()] = true
	}
	f.Add(encodeLead(time.Second))
	f.Add(encodeBatch(0, []store.Write{{ID: id, Changes: changes}}))
	f.Add(encodeBatch(0, []store.Write{{ID: id, Changes: changes[:1]}, {ID: id, State: state}}))
	whole := func(id stagingID, data []byte) part { return part{partHeader{id, 0, int64(len(data)), id == 1}, data} }
	naming := encodeStagedBatch(0, []store.Write{{ID: id, Changes: changes}}, map[*keyspace.Change]stagingID{changes[0]: 1})
	staged := encodeNotes(0, notes{parts: []part{whole(1, changes[0].Bytes()), whole(2, naming)}})
	f.Add(naming)
	f.Add(encodeStagedEntry(0, 2))
	f.Add(encodeNotes(0, notes{parts: []part{whole(3, naming)}, dropped: []stagingID{1}, announced: []keyspace.ID{id}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		applying, restoring := newMachine(keyspace.Empty), newMachine(keyspace.Empty)
		fuzztest.Bounded(t, data, func() {
			if verifyCommand(data) == nil && verifyCommand(append(bytes.Clone(data), 0)) == nil {
				t.Fatal("an entry passes with a byte more")
			}
			s := newSequencer(applying)
			s.Apply(&raft.Log{Type: raft.LogCommand, Data: staged})
			s.Apply(&raft.Log{Type: raft.LogCommand, Data: data})
			s.backlog.wait()
			if err := newSequencer(restoring).Restore(io.NopCloser(bytes.NewReader(data))); err != nil && len(restoring.sum.States) > 0 {
				t.Fatalf("half of a snapshot was restored: %v", err)
			}
		})
		for _, m := range []*machine{applying, restoring} {
			for under, s := range m.sum.States {
				if under != id || s.ID() != id || !signed[s.Tree().Root()] {
					t.Fatalf("%s holds a state that nobody signed for it", under)
				}
			}
		}
		r := bytes.NewReader(data)
		if _, err := readHeader(r); err != nil {
			return
		}
		rest := data[len(data)-r.Len():]
		if w, err := readWrite(r); err == nil {
			var again bytes.Buffer
			if err := writeWrite(&again, w); err != nil || !bytes.Equal(again.Bytes(), rest[:len(rest)-r.Len()]) {
				t.Fatalf("%x came back as %x, %v", rest, again.Bytes(), err)
			}
		}
	})
}

func FuzzVotes(f *testing.F) {
	f.Add(votes{7, 6, "candidate"}.encode(), uint8(3))
	f.Fuzz(func(t *testing.T, data []byte, at uint8) {
		v := parseVotes(data)
		if v == (votes{}) {
			return
		}
		again := v.encode()
		if !bytes.Equal(again, data) {
			t.Fatalf("%x came back as %x", data, again)
		}
		again[int(at)%len(again)] ^= 1
		if parseVotes(again) != (votes{}) {
			t.Fatalf("%x passes with a bit flipped", data)
		}
	})
}
