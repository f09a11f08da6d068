package serial

import (
	"bytes"
	"math"
	"testing"

	"github.com/loko-dns/loko/keyspace"
)

func TestAfter(t *testing.T) {
	for _, c := range []struct {
		a, b uint32
		want bool
	}{
		{2, 1, true},
		{1, 1, false},
		{1, 2, false},
		{1, math.MaxUint32, true},
		{math.MaxUint32, 1, false},
		{1 << 31, 1<<31 - 1, true},
		{5 + MaxStep, 5, true},
		{5 + 1<<31, 5, false},
		{5, 5 + 1<<31, false},
	} {
		if got := After(c.a, c.b); got != c.want {
			t.Errorf("After(%d, %d) = %t", c.a, c.b, got)
		}
	}
}

func TestAddSkipsZero(t *testing.T) {
	for _, c := range []struct{ from, step, want uint32 }{
		{0, 1, 1},
		{7, 10, 17},
		{math.MaxUint32, 1, 1},
		{math.MaxUint32, 2, 1},
		{math.MaxUint32 - 9, 10, 1},
		{1 << 31, MaxStep, math.MaxUint32},
		{1<<31 + 1, MaxStep, math.MaxUint32},
		{1<<31 + 2, MaxStep, 1},
		{1<<31 + 2, MaxStep - 1, 1},
	} {
		if got := Add(c.from, c.step); got != c.want || !After(got, c.from) {
			t.Errorf("Add(%d, %d) = %d, want %d", c.from, c.step, got, c.want)
		}
	}
}

func FuzzNote(f *testing.F) {
	f.Add([]byte{1, 2, 3})
	f.Add(Bumped.Edit(7, []byte("tag")).Value)
	f.Fuzz(func(t *testing.T, value []byte) {
		tree, err := keyspace.Tree{}.Apply([]keyspace.Edit{{Key: []byte(Bumped), Value: value}})
		if err != nil {
			t.Skip(err)
		}
		mark, err := Bumped.Read(tree)
		if err != nil || mark.Set != (len(value) >= 4) {
			t.Fatalf("%x gives %+v, %v", value, mark, err)
		}
		if mark.Set && !bytes.Equal(Bumped.Edit(mark.Serial, []byte(mark.Tag)).Value, value) {
			t.Errorf("%x does not come back from %+v", value, mark)
		}
	})
}
