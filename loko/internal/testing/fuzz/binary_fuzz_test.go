package fuzz

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"io"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/format/backup"
	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
)

func signingKey(n byte) keyspace.SigningKey {
	private := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{n}, ed25519.SeedSize))
	return keyspace.Certify(private, private, 1)
}

var owner, operator = signingKey(1), signingKey(2)

func sign(key keyspace.SigningKey, s *keyspace.State, edits ...keyspace.Edit) (*keyspace.Change, *keyspace.State) {
	change, next, err := s.Sign(key, edits, keyspace.SignOptions{Time: time.Unix(1_800_000_000, 0)})
	return fuzztest.Must(change, err), next
}

func put(key, value string) keyspace.Edit {
	return keyspace.Edit{Key: []byte(key), Value: []byte(value)}
}

// largeValue returns a value of two blocks, of which the second is short.
func largeValue(last []byte) (blocks.Value, blocks.List) {
	v := blocks.Value{Keyspace: owner.Keyspace(), Large: keyspace.Large{Size: keyspace.BlockSize + int64(len(last))}}
	list := blocks.NewList(v)
	list.Set(1, last)
	v.Root = list.Root()
	return v, list
}

func FuzzRevision(f *testing.F) {
	_, parent := sign(owner, keyspace.Empty(owner.Keyspace()), put("ka", "old"), put("kb", ""))
	change, state := sign(owner, parent, put("ka", "new"), keyspace.Edit{Key: []byte("kb"), Delete: true}, put("kc", "new"))
	inverse := []keyspace.Edit{put("ka", "old"), put("kb", ""), {Key: []byte("kc"), Delete: true}}
	whole := revision.Revision{Change: change, Parent: parent.Head(), Inverse: inverse}.Append(nil)
	heads := revision.Revision{Change: change, Parent: parent.Head()}.Append(nil)
	f.Add(heads, whole[len(heads):])
	f.Fuzz(func(t *testing.T, heads, oldValues []byte) {
		encoded := slices.Concat(heads, oldValues)
		fuzztest.Bounded(t, encoded, func() {
			r, err := revision.Read(bytes.NewReader(encoded))
			if err != nil {
				return
			}
			if again, err := revision.Read(bytes.NewReader(r.Append(nil))); err != nil || !reflect.DeepEqual(again, r) {
				t.Fatalf("%+v came back as %+v, %v", r, again, err)
			}
			if _, err := r.Undo(state.Tree()); (err == nil) != bytes.Equal(r.Append(nil), whole) {
				t.Fatalf("undoing by %+v gave %v", r.Inverse, err)
			}
		})
	})
}

// Anybody can mend a backup's checksum, so the target does.
func FuzzBackup(f *testing.F) {
	last := []byte("the last block")
	value, list := largeValue(last)
	_, zone := sign(owner, keyspace.Empty(owner.Keyspace()), keyspace.Plain{Large: &value.Large}.Edit("large"))
	_, directory := sign(operator, keyspace.Empty(operator.Keyspace()),
		keyspace.Admit(zone.ID(), keyspace.Admission{Kind: keyspace.KindData}), keyspace.Bind("example.", zone.ID()))
	var file bytes.Buffer
	w := backup.NewWriter(&file)
	w.Omit(keyspace.ID{1})
	if w.Add(zone) != nil || w.AddLarge(value, list, func(i int64) ([]byte, error) { return [][]byte{nil, last}[i], nil }) != nil ||
		w.Finish(keyspace.Directory{State: directory}) != nil {
		f.Fatal("cannot write the backup")
	}
	fuzztest.Must(backup.Read(bytes.NewReader(file.Bytes()), io.Discard))
	f.Add(file.Bytes()[:file.Len()-sha256.Size])
	f.Fuzz(func(t *testing.T, body []byte) {
		sum := sha256.Sum256(body)
		fuzztest.Bounded(t, body, func() {
			c, err := backup.Read(bytes.NewReader(slices.Concat(body, sum[:])), io.Discard)
			if err != nil || c.Directory.ID() != directory.ID() { // another tree is for the caller to refuse
				return
			}
			got := c.States[zone.ID()]
			if c.Directory.Tree().Root() != directory.Tree().Root() || len(c.States) > 1 ||
				got == nil && !slices.Contains(c.Omitted, zone.ID()) || got != nil && got.Tree().Root() != zone.Tree().Root() {
				t.Fatalf("a backup passed that holds %+v", c)
			}
		})
	})
}

func FuzzBlockRequest(f *testing.F) {
	last := []byte("the last block")
	value, list := largeValue(last)
	answers := map[blocks.Op][]byte{blocks.GetList: list, blocks.GetBlock: slices.Concat(last, list[:len(list)/2])}
	for op, answer := range answers {
		f.Add(blocks.Request{Op: op, Value: value, Index: 1}.Path(), answer)
	}
	f.Fuzz(func(t *testing.T, path string, answer []byte) {
		r, err := blocks.ParseRequest(path, nil)
		if err != nil {
			return
		}
		if again, err := blocks.ParseRequest(r.Path(), nil); err != nil || !reflect.DeepEqual(again, r) || r.Value.BlockSize(r.Index) <= 0 {
			t.Fatalf("%+v came back as %+v, %v", r, again, err)
		}
		_, err = r.Check(answer)
		if want := answers[r.Op]; r.Value == value && r.Index == 1 && want != nil && (err == nil) != bytes.Equal(answer, want) {
			t.Fatalf("the answer %x gave %v", answer, err)
		}
	})
}

func FuzzSteering(f *testing.F) {
	entry := fuzztest.Must(rrset.Encode([]dns.RR{fuzztest.Must(dns.NewRR("a. 60 MX 1 b."))}))
	f.Add(dns.TypeMX, fuzztest.Must(rrset.EncodeSteering(dns.TypeMX, []rrset.Candidate{
		{Region: "eu", Weight: 3, Value: entry.Value},
		{Subnet: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("2001:db8::/32")}, Value: entry.Value},
	})))
	f.Fuzz(func(t *testing.T, rrtype uint16, value []byte) {
		candidates, ok := rrset.ParseSteering(rrtype, value)
		if !ok {
			return
		}
		encoded, err := rrset.EncodeSteering(rrtype, candidates)
		if again, _ := rrset.ParseSteering(rrtype, encoded); err != nil || !reflect.DeepEqual(again, candidates) {
			t.Fatalf("%+v came back as %+v, %v", candidates, again, err)
		}
	})
}
