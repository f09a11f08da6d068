package signer_test

import (
	"context"
	"errors"
	"fmt"

	"github.com/loko-dns/loko/internal/testing/sandbox"
	"github.com/loko-dns/loko/signer"
)

func ExampleSigner_Set() {
	tree := sandbox.Start() // two proxies in this process, with some data
	defer tree.Close()

	keys, err := signer.OpenKeys(tree.Keys)
	if err != nil {
		panic(err)
	}
	www := signer.Record{Name: "www.example.com", Type: "A", Data: []string{"192.0.2.2"}}
	result, err := signer.New(keys, tree.Client).Set(context.Background(), www)
	if err != nil {
		panic(err)
	}
	fmt.Println("serial", result.Serial)
	fmt.Println("removed", result.Diff.Removed())
	fmt.Println("added", result.Diff.Added())
	// Output:
	// serial 2
	// removed [www.example.com.	300	IN	A	192.0.2.1]
	// added [www.example.com.	300	IN	A	192.0.2.2]
}

// An entry moves from one keyspace to another, and does so only once.
func ExampleSigner_Transact() {
	tree := sandbox.Start() // two proxies in this process, with some data
	defer tree.Close()

	from, to := &signer.Entry{Ref: "stock", Name: "pallet-7"}, &signer.Entry{Ref: "shipped", Name: "pallet-7"}
	ship := func() error { // called again if another change comes first
		if from.Value == nil {
			return errors.New("not in stock")
		}
		from.Value, to.Value = nil, from.Value
		return nil
	}
	for range 2 {
		results, err := tree.Signer.Transact(context.Background(), ship, from, to)
		if err != nil {
			fmt.Println(err)
		}
		for _, r := range results {
			fmt.Println(r.Name, "is at version", r.Version)
		}
	}
	// Output:
	// stock is at version 2
	// shipped is at version 2
	// not in stock
}
