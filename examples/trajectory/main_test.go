package main

import (
	"errors"
	"testing"

	"github.com/loko-dns/loko/overlay"
)

func Example() {
	main()
	// Output:
	// the train attaches to london
	// the train attaches to lille
	// the train attaches to paris
	// the train attaches to lille
	// the train attaches to brussels
	// brussels reads [london lille paris lille brussels]
	// london reads [london lille paris lille brussels]
	// lille reads [london lille paris lille brussels]
	// paris reads [london lille paris lille brussels]
}

func TestConcurrentVisitsTakeOneOrder(t *testing.T) {
	tree := newTree(len(networks) - 1)
	var waits []func() reply
	for at, network := range networks {
		waits = append(waits, tree.submit(at, train, visit{network: network}))
	}
	for _, wait := range waits {
		if err := wait().Err; err != nil {
			t.Fatal(err)
		}
	}
	if err := tree.submit(1, train, visit{network: networks[1]})().Err; !errors.Is(err, overlay.ErrApplied) {
		t.Errorf("a visit that was sent again gave %v", err)
	}
	want := tree.read(0, train)().State
	for at, network := range networks {
		if got := tree.read(at, train)(); len(got.State.visits) != len(networks) || got.State.String() != want.String() {
			t.Errorf("%s reads %v (%v), and the root %v", network, got.State, got.Err, want)
		}
	}
}
