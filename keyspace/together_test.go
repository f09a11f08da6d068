package keyspace

import (
	"errors"
	"reflect"
	"slices"
	"testing"
)

func draftOf(owner byte, value string) Draft {
	key := Certify(privateKey(owner), privateKey(2), 1)
	return Draft{State: Empty(key.Keyspace()), Key: key, Edits: []Edit{{Key: []byte("k"), Value: []byte(value)}}, Options: options}
}

func signAll(drafts ...Draft) []*Change {
	changes, _, err := SignAll(drafts...)
	for i, c := range must(changes, err) {
		changes[i] = must(ParseChange(c.Bytes()))
	}
	return changes
}

func TestOnlyAWholeTransactionPasses(t *testing.T) {
	one := signAll(draftOf(1, "a"), draftOf(3, "b"), draftOf(4, "c"))
	other := signAll(draftOf(1, "a"), draftOf(3, "b"), draftOf(4, "another"))
	alone := signAll(draftOf(5, "d"))
	for name, c := range map[string]struct {
		changes []*Change
		want    error
	}{
		"all parts":           {one, nil},
		"in another order":    {[]*Change{one[2], one[0], one[1]}, nil},
		"a lone change":       {alone, nil},
		"one part":            {one[:1], ErrForged},
		"two parts":           {one[:2], ErrForged},
		"a part of another":   {[]*Change{one[0], one[1], other[2]}, ErrForged},
		"a stranger as well":  {slices.Concat(one, alone), ErrForged},
		"two lone changes":    {slices.Concat(alone, signAll(draftOf(6, "e"))), ErrForged},
		"the same part twice": {slices.Concat(one, one[:1]), ErrMalformed},
	} {
		if err := CheckTogether(c.changes...); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
	if head := alone[0].Head(); head.Joint() || head.Together() != nil || len(one[0].Head().Together()) != 3 {
		t.Errorf("a lone change is with %v, and a part with %v", head.Together(), one[0].Head().Together())
	}
}

// The hash pins the encoding of both extensions.
func TestHeadNamesWhatItFollows(t *testing.T) {
	d := draftOf(1, "a")
	d.After = []Ref{{ID{7}, 12, Hash{9}}, {ID{8}, 1, Hash{}}}
	head := signAll(d, draftOf(3, "b"))[0].Head()
	if !head.Joint() || !reflect.DeepEqual(head.After(), d.After) {
		t.Errorf("the head follows %v", head.After())
	}
	if got, want := head.History().String(), "2cee16b1468d405198397ce70433fde1977239452dad3aa7b11ebf00482786dc"; got != want {
		t.Errorf("the history is %s, not %s", got, want)
	}
}

func TestSignAllRefusesWhatTheRootWould(t *testing.T) {
	local, itself := draftOf(1, "a"), draftOf(1, "a")
	local.Edits = []Edit{Policy{Replicas: ReplicasDemand, Durability: DurabilityLocal}.Edit()}
	itself.After = []Ref{{Keyspace: itself.State.ID(), Version: 1}}
	for name, drafts := range map[string][]Draft{
		"durability=local": {local, draftOf(3, "b")}, "following itself": {itself},
		"too many": slices.Repeat([]Draft{draftOf(1, "a")}, MaxTogether+1),
	} {
		if _, _, err := SignAll(drafts...); err == nil {
			t.Errorf("%s was signed", name)
		}
	}
}
