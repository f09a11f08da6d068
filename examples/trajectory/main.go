// Trajectory shares an object that is not a keyspace through package overlay.
//
// The object is from the WACCO dissertation (Bethea, 2015): as a train moves,
// each network that it attaches to appends its own name to a list. The networks
// never hear from each other, and yet all read the same list.
//
// trajectory.go describes the object, and tree.go drives the nodes. Run it with
//
//	go run ./examples/trajectory
package main

import (
	"crypto/sha256"
	"fmt"
	"log"

	"github.com/loko-dns/loko/overlay"
)

var (
	train = overlay.ID(sha256.Sum256([]byte("train 9")))
	// networks names each node of the tree, the root first.
	networks = []string{"brussels", "london", "lille", "paris"}
)

func main() {
	t := newTree(len(networks) - 1)
	for session, at := range []int{1, 2, 3, 2, 0} {
		if r := t.submit(at, train, visit{networks[at], session})(); r.Err != nil {
			log.Fatal(r.Err)
		}
		fmt.Println("the train attaches to", networks[at])
	}
	for at, network := range networks {
		r := t.read(at, train)()
		if r.Err != nil {
			log.Fatal(r.Err)
		}
		fmt.Println(network, "reads", r.State)
	}
}
