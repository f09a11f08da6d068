package keyspace

import (
	"bytes"
	"reflect"
	"strings"
	"testing"
)

func treeOf(e Edit) Tree { return must(Tree{}.Apply([]Edit{e})) }

func FuzzPolicy(f *testing.F) {
	f.Add("level=bounded=1m\nmax-missed=3\nregions=uk,eu\nlevel:_acme-challenge/txt=linearizable\nlevel:*.Dyn.example.=fresh\nlater=yes\n")
	f.Add("access=private\nreplicas=demand\ndurability=local\ncut-off=fail\nlevel:*/TYPE65280=local\nlevel:*/TYPE65280=default\n")
	f.Add("level=bounded=500us\n")
	f.Fuzz(func(t *testing.T, text string) {
		if len(text) > maxPolicySize/2 {
			t.Skip("written in full, it may pass the limit")
		}
		wantKept := func(p Policy) {
			if again, err := readPolicy(treeOf(p.Edit())); err != nil || again != p {
				t.Fatalf("%v came back as %v, %v", p, again, err)
			}
		}
		if stored, err := readPolicy(treeOf(Edit{Key: []byte(classPolicy), Value: []byte(text)})); err == nil {
			wantKept(stored)
		}
		typed := DefaultPolicy()
		for line := range strings.SplitSeq(text, "\n") {
			key, value, _ := strings.Cut(line, "=")
			if before := typed; typed.Set(key, value) != nil && typed != before {
				t.Fatalf("%q was refused, and left %v", line, typed)
			}
		}
		if typed.Check() == nil {
			wantKept(typed)
		}
	})
}

func FuzzEntry(f *testing.F) {
	for _, e := range []Edit{
		Plain{Data: []byte("data")}.Edit("a"), Plain{Link: &Link{owner.id, "path"}}.Edit("b"), Plain{Large: &Large{Size: MaxLargeSize}}.Edit("c"),
		Admit(owner.id, Admission{Kind: KindProxy, Name: "edge", Expires: options.Time}), Bind(`a\.b.example.`, owner.id),
		Member{Name: "edge", Region: "eu", Overlay: "192.0.2.1:1", DNS: []string{"[::1]:53"}}.Edit(),
	} {
		f.Add(e.Key, e.Value)
	}
	f.Add(admissionKey(owner.id), []byte(`{"kind":"data","expires":"0000-01-01T00:00:00+01:00"}`))
	member := func(value []byte) (Member, error) {
		return (&State{tree: treeOf(Edit{Key: []byte(classMember), Value: value})}).Member()
	}
	f.Fuzz(func(t *testing.T, key, value []byte) {
		if len(key) > MaxKeySize || len(value) > MaxValueSize/8 {
			t.Skip("no tree holds it")
		}
		if p, err := ParsePlain(value); err == nil && !bytes.Equal(p.Edit("name").Value, value) {
			t.Errorf("%x was read as %+v", value, p)
		}
		if id, a, ok := ParseAdmission(key, value); ok {
			e := Admit(id, a)
			_, again, ok := ParseAdmission(e.Key, e.Value)
			if !ok || !bytes.Equal(e.Key, key) || again.Kind != a.Kind || again.Name != a.Name {
				t.Errorf("%+v came back as %+v", a, again)
			}
		}
		if origin, id, ok := ParseZone(key, value); ok && origin != "" {
			d := Directory{&State{tree: treeOf(Edit{Key: key, Value: value})}}
			if found, foundID, _, err := d.FindZone("www." + origin); found != origin || foundID != id {
				t.Errorf("zone %q was found as %q, %v", origin, found, err)
			}
		}
		if m, err := member(value); err == nil {
			if again, err := member(m.Edit().Value); err != nil || !reflect.DeepEqual(again.Edit(), m.Edit()) {
				t.Errorf("%+v came back as %+v, %v", m, again, err)
			}
		}
	})
}

func FuzzWord(f *testing.F) {
	for _, word := range []string{owner.id.String(), Hash(owner.id).String(), "fresh", "bounded=1h0.5s"} {
		f.Add(word)
	}
	f.Fuzz(func(t *testing.T, word string) {
		if id, err := ParseID(word); err == nil && id.String() != strings.ToLower(word) {
			t.Errorf("%q was read as %s", word, id)
		}
		if h := new(Hash); h.UnmarshalText([]byte(word)) == nil && h.String() != strings.ToLower(word) {
			t.Errorf("%q was read as %s", word, h)
		}
		if level, err := ParseLevel(word); err == nil && (must(ParseLevel(level.String())) != level || !isWord(level.String())) {
			t.Errorf("%q was read as %s", word, level)
		}
	})
}
