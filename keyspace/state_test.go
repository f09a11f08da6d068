package keyspace

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"
)

func privateKey(n byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{n}, ed25519.SeedSize))
}

var (
	owner   = Certify(privateKey(1), privateKey(2), 1)
	options = SignOptions{Time: time.Unix(1_800_000_000, 0), Admission: 3}
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func signWith(key SigningKey, s *State, edits ...Edit) (*Change, *State) {
	change, next, err := s.Sign(key, edits, options)
	return must(change, err), next
}

func sign(s *State, edits ...Edit) (*Change, *State) { return signWith(owner, s, edits...) }

func numbered(n int) (edits []Edit) {
	for i := range n {
		edits = append(edits, Edit{Key: fmt.Appendf(nil, "k%08d", i), Value: fmt.Appendf(nil, "value %d", i)})
	}
	return edits
}

// resigned returns the encoding of a change whose head the owner has altered.
func resigned(c *Change, alter func(*Head)) []byte {
	altered := *c
	alter(&altered.head)
	copy(altered.head.signature[:], ed25519.Sign(owner.private, altered.head.message()))
	return altered.Bytes()
}

func TestWhichChangesApply(t *testing.T) {
	first, one := sign(Empty(owner.id), numbered(3)...)
	second, two := sign(one, numbered(4)...)
	_, otherOne := sign(Empty(owner.id))
	rotation, rotated := signWith(Certify(privateKey(1), privateKey(3), 2), one)
	retired := resigned(second, func(h *Head) { h.Version, h.Previous = 3, rotated.History() })
	_, twin := signWith(Certify(privateKey(1), privateKey(4), 1), Empty(owner.id))
	stranger := Certify(privateKey(5), privateKey(2), 1)
	foreign, _ := signWith(stranger, Empty(stranger.id))
	oversized := binary.BigEndian.AppendUint64(second.head.appendTo(nil), MaxChangeSize+1)

	for name, c := range map[string]struct {
		state  *State
		change []byte
		want   error
	}{
		"the next":            {one, second.Bytes(), nil},
		"a new working key":   {one, rotation.Bytes(), nil},
		"a replay":            {two, second.Bytes(), ErrConflict},
		"an older one":        {two, first.Bytes(), ErrConflict},
		"a gap":               {Empty(owner.id), second.Bytes(), ErrConflict},
		"another history":     {otherOne, second.Bytes(), ErrConflict},
		"a retired key":       {rotated, retired, ErrRetired},
		"a reused number":     {twin, second.Bytes(), ErrRetired},
		"another keyspace":    {Empty(owner.id), foreign.Bytes(), ErrForged},
		"a borrowed name":     {Empty(owner.id), resigned(foreign, func(h *Head) { h.Keyspace = owner.id }), ErrForged},
		"a wrong root":        {one, resigned(second, func(h *Head) { h.Root[0]++ }), ErrForged},
		"an oversized one":    {one, oversized, ErrTooLarge},
		"a later option":      {one, resigned(second, func(h *Head) { h.extensions = "\x7e\x01x" }), nil},
		"a later requirement": {one, resigned(second, func(h *Head) { h.extensions = "\x7f\x01x" }), ErrUnsupported},
		"a broken extension":  {one, resigned(second, func(h *Head) { h.extensions = "\x7e\x05x" }), ErrMalformed},
	} {
		change, err := ParseChange(c.change)
		if err == nil {
			_, err = c.state.Apply(change)
		}
		if !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestEveryDamageToAChangeOrSnapshotIsRefused(t *testing.T) {
	change, state := sign(Empty(owner.id), numbered(3)...)
	var snapshot bytes.Buffer
	must(state.WriteTo(&snapshot))
	for name, c := range map[string]struct {
		encoded []byte
		read    func([]byte) error
	}{
		"change":   {change.Bytes(), func(b []byte) error { _, err := ParseChange(b); return err }},
		"snapshot": {snapshot.Bytes(), func(b []byte) error { _, err := ReadState(bytes.NewReader(b), owner.id); return err }},
	} {
		if err := c.read(c.encoded); err != nil {
			t.Fatal(err)
		}
		for i := range c.encoded {
			damaged := bytes.Clone(c.encoded)
			damaged[i] ^= 1 << (i % 8)
			if c.read(damaged) == nil || c.read(c.encoded[:i]) == nil {
				t.Fatalf("%s: damage at byte %d passed", name, i)
			}
		}
	}
}

func TestRestore(t *testing.T) {
	_, state := sign(Empty(owner.id), numbered(100_000)...)
	if got := must(Restore(state.Head(), must(state.Tree().Scan(Span{})))); got.Tree().Len() != 100_000 {
		t.Errorf("restored %d entries", got.Tree().Len())
	}
	if _, err := Restore(state.Head(), must(state.Tree().Scan(Span{From: []byte("k00000001")}))); !errors.Is(err, ErrForged) {
		t.Errorf("with an entry missing: %v", err)
	}
}

func TestSucceeds(t *testing.T) {
	_, one := sign(Empty(owner.id))
	_, two := sign(one)
	_, three := sign(two)
	_, rotated := signWith(Certify(privateKey(1), privateKey(3), 2), Empty(owner.id))
	_, otherOne := sign(Empty(owner.id), numbered(1)...)
	for i, c := range []struct {
		later, earlier *State
		want           error
	}{{two, one, nil}, {three, one, nil}, {one, two, ErrConflict}, {two, otherOne, ErrConflict}, {three, rotated, ErrRetired}} {
		if err := c.later.Succeeds(c.earlier); !errors.Is(err, c.want) {
			t.Errorf("case %d: got %v, want %v", i, err, c.want)
		}
	}
}

// TestGoldenFormats holds the released encodings. They never change.
func TestGoldenFormats(t *testing.T) {
	link := Plain{Link: &Link{ID{9}, "path"}}
	first, one := sign(Empty(owner.id), DefaultPolicy().Edit(), Plain{Data: []byte("a")}.Edit("www/bestRoute"), link.Edit("next"),
		Admit(ID{7}, Admission{Kind: KindProxy, Name: "edge", Expires: options.Time}), Bind("example.", ID{8}),
		Member{Name: "edge", Region: "eu", Overlay: "192.0.2.1:7053"}.Edit())
	second, two := sign(one, Expel(ID{7}))
	var snapshot bytes.Buffer
	must(two.WriteTo(&snapshot))
	for name, got := range map[string][]byte{
		"change1": first.Bytes(), "change2": second.Bytes(), "snapshot": snapshot.Bytes(), "proof": must(two.Prove(PolicySpan())),
	} {
		text := must(os.ReadFile("testdata/" + name + ".hex"))
		if want := must(hex.DecodeString(strings.Join(strings.Fields(string(text)), ""))); !bytes.Equal(got, want) {
			t.Errorf("%s is now %x", name, got)
		}
	}
}

func FuzzParseChange(f *testing.F) {
	change, _ := sign(Empty(owner.id), numbered(3)...)
	f.Add([]byte(change.edits))
	f.Fuzz(func(t *testing.T, edits []byte) {
		// The owner signs whatever the fuzzer made, so that it is not refused at once.
		encoded := resigned(&Change{head: change.head, edits: edits}, func(h *Head) { h.Edits = hashOf(editsContext, edits) })
		c, err := ParseChange(encoded)
		if err != nil {
			return
		}
		var again run
		for e := range c.Edits() {
			again = must(again.add(e))
		}
		if _, _ = Empty(owner.id).Apply(c); !bytes.Equal(again, edits) {
			t.Fatalf("two encodings of the same edits: %x and %x", edits, again)
		}
	})
}
