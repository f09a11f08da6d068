package main

import (
	"testing"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

func TestWhichKeepersAreWaitedFor(t *testing.T) {
	for states, want := range map[[3]string][2]int{ // pending, and unknown
		{"complete", "complete", "complete"}:       {0, 0},
		{"complete", "complete", "copying"}:        {1, 0},
		{"complete", "checking", "older"}:          {1, 1},
		{"complete", "complete", "unreachable"}:    {0, 1},
		{"complete", "unreachable", "unreachable"}: {2, 2},
	} {
		var keepers []client.Keeper
		names := map[keyspace.ID]string{}
		for i, state := range states {
			keepers = append(keepers, client.Keeper{ID: keyspace.ID{byte(i)}, State: state})
			names[keepers[i].ID] = state
		}
		if pending, unknown := reviewKeepers(keepers, names); [2]int{len(pending), len(unknown)} != want {
			t.Errorf("%v: waits for %q, and warns of %q", states, pending, unknown)
		}
	}
}
