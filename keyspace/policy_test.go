package keyspace

import (
	"errors"
	"maps"
	"testing"
)

func TestPolicyKeepsLaterSettings(t *testing.T) {
	_, state := sign(Empty(owner.id), Edit{Key: []byte("p"), Value: []byte("colour=blue\nlevel=bounded=90s\n")})
	p := must(state.Policy())
	if err := p.Set("cut-off", "fail"); err != nil {
		t.Fatal(err)
	}
	_, state = sign(state, p.Edit())
	want := map[string]string{"level": "bounded=1m30s", "replicas": "all", "cut-off": "fail", "durability": "root", "colour": "blue"}
	if got := maps.Collect(must(state.Policy()).Settings()); !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestBadPolicyIsRefused(t *testing.T) {
	for _, text := range []string{
		"level=fresh", "level\n", "level=quick\n", "level=bounded\n", "level=bounded=-1s\n", "level=fresh=1s\n",
		"replicas=some\n", "durability=local\n", "note=\x1b[2J\n",
	} {
		if _, _, err := Empty(owner.id).Sign(owner, []Edit{{Key: []byte("p"), Value: []byte(text)}}, options); !errors.Is(err, ErrMalformed) {
			t.Errorf("%q: got %v", text, err)
		}
	}
}
