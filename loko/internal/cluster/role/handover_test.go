package role

import (
	"testing"

	"github.com/loko-dns/loko/keyspace"
)

func TestOnlyAVoterOfTheLastTermShortensTheWait(t *testing.T) {
	voter, edge := keyspace.ID{1}, keyspace.ID{2}
	for r, want := range map[resignation]bool{
		{Term: 6, from: voter}:             true,
		{Term: 6, from: edge}:              false,
		{Term: 5, from: voter}:             false,
		{Term: 7, from: voter}:             false,
		{Term: 6, Within: -1, from: voter}: false,
	} {
		if got := r.precedes(7, []keyspace.ID{voter}); got != want {
			t.Errorf("%+v: %v", r, got)
		}
	}
}
