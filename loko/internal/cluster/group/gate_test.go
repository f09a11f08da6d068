package group

import (
	"bytes"
	"crypto/ed25519"
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/store"
)

// earlierRequest is what a leader of an earlier release sends: no entry has a checksum.
func earlierRequest(t *testing.T) *raft.AppendEntriesRequest {
	private := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	key := keyspace.Certify(private, private, 1)
	edits := []keyspace.Edit{{Key: []byte("key"), Value: []byte("value")}}
	change, state, err := keyspace.Empty(key.Keyspace()).Sign(key, edits, keyspace.SignOptions{})
	must(t, err)
	id := keyspace.ID{1}
	members := raft.Configuration{Servers: []raft.Server{{ID: serverID(id), Address: serverAddress(id)}}}
	r := &raft.AppendEntriesRequest{Term: 4, PrevLogEntry: 9, PrevLogTerm: 4, Entries: []*raft.Log{
		{Type: raft.LogNoop},
		{Type: raft.LogConfiguration, Data: raft.EncodeConfiguration(members)},
		{Data: encodeLead(time.Second)},
		{Data: encodeBatch(2, nil)},
		{Data: encodeBatch(2, []store.Write{{ID: state.ID(), Changes: []*keyspace.Change{change}}})},
		{Data: encodeBatch(2, []store.Write{{ID: state.ID(), State: state}})},
	}}
	for i, entry := range r.Entries {
		entry.Index = r.PrevLogEntry + 1 + uint64(i)
		entry.Term = r.Term
	}
	must(t, verifyRequest(r))
	return r
}

// wantEveryFlipRefused flips a bit in each field of an entry, and in each byte of its data.
func wantEveryFlipRefused(t *testing.T, r *raft.AppendEntriesRequest, entry *raft.Log) {
	t.Helper()
	sound := *entry
	flips := []func(){
		func() { entry.Index ^= 1 }, func() { entry.Term ^= 1 }, func() { entry.Term ^= 4 }, func() { entry.Type ^= 1 },
	}
	for i := range entry.Data {
		flips = append(flips, func() { entry.Data[i] ^= 1 << (i % 8) })
	}
	for i, flip := range flips {
		entry.Data = bytes.Clone(sound.Data)
		flip()
		if verifyRequest(r) == nil {
			t.Errorf("entry %d passes with flip %d", sound.Index, i)
		}
		*entry = sound
	}
}

func TestAChecksumCoversTheWholeEntry(t *testing.T) {
	t.Parallel()
	r := earlierRequest(t)
	for _, entry := range r.Entries {
		entry.Extensions = checksum(entry)
	}
	must(t, verifyRequest(r))
	for _, entry := range r.Entries {
		wantEveryFlipRefused(t, r, entry)
	}
}

func TestSoundEntriesFromADeposedLeaderAreNoDamage(t *testing.T) {
	t.Parallel()
	r := earlierRequest(t)
	for _, entry := range r.Entries {
		entry.Extensions = checksum(entry)
	}
	r.Term--
	var log bytes.Buffer
	g := gate{logger: slog.New(slog.NewTextHandler(&log, nil))}
	if err := g.complain(r.RPCHeader, verifyRequest(r)); err == nil || log.Len() > 0 {
		t.Errorf("want a refusal and no log, got %v and %q", err, &log)
	}
}

func TestABatchWithoutAChecksumIsCheckedByItsContents(t *testing.T) {
	t.Parallel()
	r := earlierRequest(t)
	for _, entry := range r.Entries[3:] {
		wantEveryFlipRefused(t, r, entry)
	}
	r.Entries[1].Data = bytes.Replace(r.Entries[1].Data, []byte("Servers"), []byte("Serverz"), 1)
	if verifyRequest(r) == nil {
		t.Error("a group without members passes")
	}
}

func TestCatchingUpEndsAtTheLeadersLastEntryAndNotAtItsCommit(t *testing.T) {
	t.Parallel()
	r := earlierRequest(t)
	r.LeaderCommitIndex = r.PrevLogEntry
	full := *r
	full.Entries = slices.Repeat(r.Entries[len(r.Entries)-1:], fullBatch)
	if endsLog(&full) {
		t.Error("a full batch was taken for the last")
	}
	if !endsLog(r) {
		t.Error("a short batch was not taken for the last")
	}
	r.Term++
	if endsLog(r) {
		t.Error("the log was taken to end before its leader's first entry")
	}
	// Leaders of every release send this many, which endsLog relies on.
	if fullBatch != 64 {
		t.Errorf("Raft now sends %d entries at once", fullBatch)
	}
}
