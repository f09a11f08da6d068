package keybackup

import (
	"bytes"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"filippo.io/age/armor"

	"github.com/loko-dns/loko/cmd/loko/internal/home"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer"
)

const (
	passphrase = "caf\u00e9 horse battery"
	quickWork  = 2
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func collect(t testing.TB, h home.Home) Contents {
	t.Helper()
	c, err := Collect(h)
	must(t, err)
	return c
}

// newHome has a seed, a trusted tree, and a working key that it has issued and imported.
func newHome(t testing.TB) home.Home {
	h := home.Home(t.TempDir())
	keys, err := signer.EnsureKeys(h.Keys())
	must(t, err)
	must(t, client.OpenPins(h.Pins()).Trust(keyspace.ID{1}))
	key, err := keys.Issue(signer.KeyRequest{Tree: keyspace.ID{1}, Name: "example.com", Number: 7})
	must(t, err)
	must(t, signer.Import(h.Keys(), key))
	return h
}

func save(t *testing.T, c Contents) string {
	path := filepath.Join(t.TempDir(), "keys.age")
	must(t, c.Save(path, passphrase, quickWork))
	return path
}

func load(path, passphrase string) (Contents, error) {
	f, err := Open(path)
	if err != nil {
		return nil, err
	}
	return f.Decrypt(passphrase)
}

func same(a, b Contents) bool { return maps.EqualFunc(a, b, bytes.Equal) }

func TestANewHomeGetsEverything(t *testing.T) {
	want := collect(t, newHome(t))
	got, err := load(save(t, want), "cafe\u0301 horse battery")
	must(t, err)
	h := home.Home(filepath.Join(t.TempDir(), "new"))
	for range 2 {
		r, err := got.Restore(h)
		must(t, err)
		if len(want) != 4 || !same(collect(t, h), want) || len(r.Kept) > 0 || len(r.Trees) != 1 {
			t.Errorf("%+v: the home has %q, want %q", r, collect(t, h).names(), want.names())
		}
	}
}

func TestAnotherSeedIsNeverReplaced(t *testing.T) {
	h := newHome(t)
	before := collect(t, h)
	_, err := collect(t, newHome(t)).Restore(h)
	if err == nil || !strings.Contains(err.Error(), "another seed") || !same(collect(t, h), before) {
		t.Errorf("got %v, and the home has %q", err, collect(t, h).names())
	}
}

func TestTheHigherIssuedNumberAndTheHomesReaderStay(t *testing.T) {
	h := newHome(t)
	c := collect(t, h)
	const low, high, key, credential = "keys/issued/a", "keys/issued/b", "reader/key", "reader/credential"
	must(t, Contents{low: []byte("9\n"), high: []byte("10\n"), key: []byte("ours")}.write(h))
	maps.Copy(c, Contents{low: []byte("10\n"), high: []byte("9\n"), key: []byte("old"), credential: []byte("old")})
	r, err := c.Restore(h)
	must(t, err)
	got := collect(t, h)
	if number(got[low]) != 10 || number(got[high]) != 10 || string(got[key]) != "ours" || got[credential] != nil {
		t.Errorf("the home has %q", got)
	}
	if !slices.Equal(r.Kept, []string{pathIn(h, high), pathIn(h, key)}) {
		t.Errorf("kept %q", r.Kept)
	}
}

func TestBadFilesAreExplained(t *testing.T) {
	c := collect(t, newHome(t))
	path := save(t, c)
	if err := c.Save(path, passphrase, quickWork); !os.IsExist(err) {
		t.Errorf("saving over a file: %v", err)
	}
	if _, err := load(path, "wrong"); err == nil || !strings.Contains(err.Error(), "passphrase does not open") {
		t.Errorf("a wrong passphrase: %v", err)
	}
	text, err := os.ReadFile(path)
	must(t, err)
	f, err := Open(path)
	must(t, err)
	flipped := slices.Clone(f.data)
	flipped[len(flipped)/2] ^= 1
	escaping, err := Contents{seedFile: c[seedFile], "reader/../../x": nil}.encrypt(passphrase, quickWork)
	must(t, err)
	for want, files := range map[string][][]byte{
		"is damaged":        {text[:len(text)/2], f.data[:len(f.data)-1], f.data[:30], flipped},
		"no backup of keys": {nil, c[seedFile]},
		"does not restore":  {escaping},
	} {
		for i, data := range files {
			must(t, os.WriteFile(path, data, 0o600))
			if _, err := load(path, passphrase); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("file %d: got %v, want %q", i, err, want)
			}
		}
	}
}

func TestAPastedCopyOpens(t *testing.T) {
	want := collect(t, newHome(t))
	path := save(t, want)
	text, err := os.ReadFile(path)
	must(t, err)
	for how, pasted := range map[string]string{
		"indented, on Windows": "\ufeff\r\n" + strings.ReplaceAll(string(text), "\n", " \r\n  "),
		"double-spaced":        strings.ReplaceAll(string(text), "\n", "\n \n"),
		"on one line":          strings.ReplaceAll(string(text), "\n", " "),
		"among notes":          "LOKO keys\n" + string(text) + "The passphrase is in the safe.\n",
	} {
		must(t, os.WriteFile(path, []byte(pasted), 0o600))
		if got, err := load(path, passphrase); err != nil || !same(got, want) {
			t.Errorf("%s: got %q, %v", how, got.names(), err)
		}
	}
}

// FuzzArmor demands that text which age takes is read as age reads it.
func FuzzArmor(f *testing.F) {
	f.Add("\nYWdl\n" + armor.Footer + "\n")
	f.Fuzz(func(t *testing.T, text string) {
		got, err := decodeArmor(text)
		want, refusal := io.ReadAll(armor.NewReader(strings.NewReader(armor.Header + text)))
		if refusal == nil && (err != nil || !bytes.Equal(got, want)) {
			t.Fatalf("got %q, %v; want %q", got, err, want)
		}
	})
}

// FuzzArchive demands that what is read stays within a home, and survives a round trip.
func FuzzArchive(f *testing.F) {
	var seed bytes.Buffer
	must(f, Contents{seedFile: []byte("s"), "reader/key": []byte("k")}.writeArchive(&seed))
	f.Add(seed.Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		c, err := readArchive(data)
		if err != nil {
			return
		}
		if slices.ContainsFunc(c.names(), func(name string) bool { return !filepath.IsLocal(name) }) {
			t.Fatalf("accepted %q", c.names())
		}
		var again bytes.Buffer
		must(t, c.writeArchive(&again))
		if got, err := readArchive(again.Bytes()); err != nil || !same(got, c) {
			t.Fatalf("%q came back as %q, %v", c, got, err)
		}
	})
}
