package boltfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/loko-dns/loko/internal/testing/fuzztest"
)

var table = []byte("table")

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func key(i int) []byte { return binary.BigEndian.AppendUint64(nil, uint64(i)) }

// edit puts the keys from first to before last, or with a nil value deletes them.
func edit(db *bolt.DB, first, last int, value []byte) error {
	return db.Update(func(tx *bolt.Tx) error {
		b, err := tx.CreateBucketIfNotExists(table)
		for i := first; i < last && err == nil; i++ {
			if value == nil {
				err = b.Delete(key(i))
			} else {
				err = b.Put(key(i), value)
			}
		}
		return err
	})
}

// sample returns the used pages of a file with 200 keys and a stored free list.
func sample(t testing.TB) []byte {
	path := filepath.Join(t.TempDir(), "sample.db")
	db := fuzztest.Must(bolt.Open(path, 0o600, &bolt.Options{PageSize: usualPageSize, NoSync: true}))
	must(t, errors.Join(edit(db, 0, 200, make([]byte, 40)), db.Close()))
	content := fuzztest.Must(os.ReadFile(path))
	return content[:newestMeta(content).word(metaPages)*usualPageSize]
}

func newestMeta(content []byte) meta { return Header(content[:2*usualPageSize]).newest() }

func open(t *testing.T, content []byte) *os.File {
	path := filepath.Join(t.TempDir(), "test.db")
	must(t, os.WriteFile(path, content, 0o600))
	f := fuzztest.Must(os.Open(path))
	t.Cleanup(func() { f.Close() })
	return f
}

func wantDamage(t *testing.T, err error) {
	t.Helper()
	if _, ok := errors.AsType[Damage](err); !ok {
		t.Errorf("got %v, want damage", err)
	}
}

func TestWhateverBboltWritesPasses(t *testing.T) {
	for _, options := range []bolt.Options{{PageSize: 4096}, {PageSize: 16384, NoFreelistSync: true}} {
		options.NoSync = true
		path := filepath.Join(t.TempDir(), "test.db")
		db := fuzztest.Must(bolt.Open(path, 0o600, &options))
		f := fuzztest.Must(os.Open(path))
		random := rand.New(rand.NewPCG(1, 2))
		for range 300 {
			first := random.IntN(2) * random.IntN(500)
			var value []byte
			if random.IntN(2) == 0 {
				value = make([]byte, 1<<random.IntN(14))
			}
			must(t, edit(db, first, min(first+random.IntN(900), 500), value))
			must(t, Check(f))
		}
		must(t, errors.Join(db.Close(), f.Close()))
	}
}

func TestAShortFileIsDamage(t *testing.T) {
	content := sample(t)
	for size := 0; size < len(content); size += usualPageSize / 2 {
		wantDamage(t, Check(open(t, content[:size])))
	}
}

func TestAFreeListWithAPageInUseIsDamage(t *testing.T) {
	content := sample(t)
	m := newestMeta(content)
	native.PutUint64(content[m.word(metaFreeList)*usualPageSize+pageHeaderSize:], m.word(metaRoot))
	wantDamage(t, Check(open(t, content)))
}

// lastLeaf returns the page that holds the sample's last key.
func lastLeaf(content []byte) []byte {
	at := bytes.Index(content, append(key(199), make([]byte, 40)...))
	return content[at-at%usualPageSize:][:usualPageSize]
}

func TestALeafThatHidesItsLastKeyIsDamage(t *testing.T) {
	content := sample(t)
	count := lastLeaf(content)[10:]
	native.PutUint16(count, native.Uint16(count)-1)
	wantDamage(t, Check(open(t, content)))
}

func TestSalvageReadsAllButTheBadPage(t *testing.T) {
	content := sample(t)
	leaf := lastLeaf(content)
	left := 200 - int(native.Uint16(leaf[10:]))
	clear(leaf)
	must(t, Salvage(open(t, content), func(bucket string, found, _ []byte) {
		left--
		if bucket != string(table) || !bytes.Equal(found, key(left)) {
			t.Fatalf("got key %x of %q, want number %d", found, bucket, left)
		}
	}))
	if left != 0 {
		t.Errorf("%d keys were not visited", left)
	}
}

// A badSector is a file with a page that the disk cannot read.
type badSector struct {
	*os.File
	page int64
}

func (f badSector) ReadAt(p []byte, offset int64) (int, error) {
	bad := f.page * usualPageSize
	if offset >= bad+usualPageSize || offset+int64(len(p)) <= bad {
		return f.File.ReadAt(p, offset)
	}
	n, _ := f.File.ReadAt(p[:max(bad-offset, 0)], offset)
	return n, &os.PathError{Op: "read", Path: f.Name(), Err: syscall.EIO}
}

func TestABadSectorIsDamage(t *testing.T) {
	content := sample(t)
	leaf := lastLeaf(content)
	for page, want := range map[int64]int{0: 0, int64(native.Uint64(leaf)): 200 - int(native.Uint16(leaf[10:]))} {
		f := badSector{open(t, content), page}
		wantDamage(t, Check(f))
		salvaged := 0
		must(t, Salvage(f, func(string, []byte, []byte) { salvaged++ }))
		if salvaged != want {
			t.Errorf("%d keys were salvaged without page %d, want %d", salvaged, page, want)
		}
	}
}

// Whatever passes Check, bbolt must be able to walk, and to find again what it met.
func FuzzPages(f *testing.F) {
	file := fuzztest.NewFile(f, "test.db")
	sound := sample(f)
	for page := range len(sound) / usualPageSize {
		f.Add(uint8(page), uint8(pageHeaderSize), []byte{})
	}
	f.Fuzz(func(t *testing.T, page, at uint8, damage []byte) {
		content := bytes.Clone(sound)
		copy(content[int(page)*usualPageSize%len(content)+int(at):], damage)
		opened := fuzztest.Must(os.Open(file.Holding(t, content)))
		defer opened.Close()
		if err := Check(opened); err != nil {
			wantDamage(t, err)
			return
		}
		db, err := bolt.Open(opened.Name(), 0o600, &bolt.Options{ReadOnly: true, PreLoadFreelist: true})
		must(t, err)
		defer db.Close()
		must(t, db.View(func(tx *bolt.Tx) error {
			return tx.ForEach(func(name []byte, b *bolt.Bucket) error {
				return b.ForEach(func(key, value []byte) error {
					found, again := b.Cursor().Seek(key)
					if !bytes.Equal(found, key) || !bytes.Equal(again, value) {
						t.Errorf("%q is in table %q, but a search gives %q", key, name, found)
					}
					return nil
				})
			})
		}))
	})
}
