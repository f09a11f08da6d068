package branch

import (
	"bytes"
	"crypto/ed25519"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
)

// states returns consecutive versions of one keyspace.
func states(count int) (all []*keyspace.State) {
	private := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	key := keyspace.Certify(private, private, 1)
	state := keyspace.Empty(key.Keyspace())
	for i := range count {
		edit := keyspace.Plain{Data: []byte{byte(i)}}.Edit("k")
		_, next, err := state.Sign(key, []keyspace.Edit{edit}, keyspace.SignOptions{Time: time.Unix(1, 0)})
		state = fuzztest.Must(next, err)
		all = append(all, state)
	}
	return all
}

func TestTheOldestOfTooManyGoes(t *testing.T) {
	data, all := t.TempDir(), states(maxPerKeyspace+1)
	slices.Reverse(all) // so that the oldest file has the highest version
	for i, s := range all {
		path := fuzztest.Must(Keep(data, s))
		if err := os.Chtimes(path, time.Time{}, time.Unix(int64(i), 0)); err != nil {
			t.Fatal(err)
		}
	}
	files := List(data)
	if len(files) != maxPerKeyspace {
		t.Fatalf("%d files are kept", len(files))
	}
	for _, f := range files {
		content := fuzztest.Must(os.ReadFile(filepath.Join(data, f.Name)))
		s := fuzztest.Must(Read(bytes.NewReader(content)))
		if s.Version() != f.Version || s.ID() != f.Keyspace || s.Version() == all[0].Version() {
			t.Errorf("%+v holds version %d", f, s.Version())
		}
	}
}

func FuzzBranch(f *testing.F) {
	signed := states(2)[1]
	var file bytes.Buffer
	if err := write(&file, signed); err != nil {
		f.Fatal(err)
	}
	f.Add(file.Bytes())
	f.Add(file.Bytes()[:file.Len()-1])
	f.Fuzz(func(t *testing.T, content []byte) {
		fuzztest.Bounded(t, content, func() {
			s, err := Read(bytes.NewReader(content))
			if (err == nil) != bytes.HasPrefix(content, file.Bytes()) || err == nil && s.History() != signed.History() {
				t.Errorf("read as %v: %v", s, err)
			}
		})
	})
}
