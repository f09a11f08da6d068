package keyspace_test

import (
	"crypto/ed25519"
	"fmt"
	"log"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

// An owner signs an entry, a proxy proves it, and a reader who knows only the
// keyspace's ID checks the proof.
func Example() {
	_, identity, _ := ed25519.GenerateKey(nil)
	_, working, _ := ed25519.GenerateKey(nil)
	key := keyspace.Certify(identity, working, 1)
	id := key.Keyspace()

	edit := keyspace.Edit{Key: []byte("kgreeting"), Value: []byte("hello")}
	change, _, err := keyspace.Empty(id).Sign(key, []keyspace.Edit{edit}, keyspace.SignOptions{Time: time.Now()})
	if err != nil {
		log.Fatal(err)
	}

	atProxy, err := keyspace.Empty(id).Apply(change)
	if err != nil {
		log.Fatal(err)
	}
	proof, err := atProxy.Prove(keyspace.Key(edit.Key))
	if err != nil {
		log.Fatal(err)
	}

	atReader, err := keyspace.CheckState(id, proof)
	if err != nil {
		log.Fatal(err)
	}
	value, ok, err := atReader.Tree().Get(edit.Key)
	fmt.Println(string(value), ok, err)
	// Output: hello true <nil>
}
