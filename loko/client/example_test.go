package client_test

import (
	"context"
	"fmt"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/sandbox"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

func ExampleClient_Lookup() {
	tree := sandbox.Start() // two proxies in this process, with some data
	defer tree.Close()

	client, err := client.New(tree.EdgeURL, client.Options{})
	if err != nil {
		panic(err)
	}
	defer client.Close()
	for _, name := range []string{"www.example.com", "ftp.example.com"} {
		answer, err := client.Lookup(context.Background(), name, dns.TypeA, keyspace.Level{Kind: keyspace.Fresh})
		if err != nil {
			panic(err)
		}
		fmt.Println(answer.NameExists, answer.Records) // an absence is proven too
	}
	// Output:
	// true [www.example.com.	300	IN	A	192.0.2.1]
	// false []
}

func ExampleClient_Get() {
	tree := sandbox.Start() // two proxies in this process, with some data
	defer tree.Close()
	ctx, level := context.Background(), keyspace.Level{Kind: keyspace.Linearizable}

	stock, err := tree.Client.FindKeyspace(ctx, "stock", level)
	if err != nil {
		panic(err)
	}
	value, err := tree.Client.Get(ctx, stock, "pallet-7", level)
	if err != nil {
		panic(err)
	}
	fmt.Println(value.Found, string(value.Data))
	// Output: true apples
}

// With a writer's token, a causal read sees the write at any proxy.
func ExampleClient_Follow() {
	tree := sandbox.Start() // two proxies in this process, with some data
	defer tree.Close()
	ctx := context.Background()

	if _, err := tree.Signer.Put(ctx, "stock", "pallet-8", keyspace.Plain{Data: []byte("plums")}); err != nil {
		panic(err)
	}
	token := tree.Client.Token() // of the signer's client; it fits a cookie or a message

	reader, err := client.New(tree.EdgeURL, client.Options{})
	if err != nil {
		panic(err)
	}
	defer reader.Close()
	if err := reader.Follow(token); err != nil {
		panic(err)
	}
	value, err := reader.Get(ctx, tree.Stock, "pallet-8", keyspace.Level{Kind: keyspace.Causal})
	if err != nil {
		panic(err)
	}
	fmt.Println(string(value.Data))
	// Output: plums
}

// A pallet that a transaction is moving shows in exactly one of the keyspaces.
func ExampleClient_ReadAll() {
	tree := sandbox.Start() // two proxies in this process, with some data
	defer tree.Close()

	key := keyspace.PlainKey("pallet-7")
	spans := []keyspace.Span{keyspace.Key(key)}
	states, err := tree.Client.ReadAll(context.Background(),
		client.Selection{Keyspace: tree.Stock, Spans: spans},
		client.Selection{Keyspace: tree.Shipped, Spans: spans})
	if err != nil {
		panic(err)
	}
	for _, state := range states {
		_, found, err := state.Tree().Get(key)
		fmt.Println(found, err)
	}
	// Output:
	// true <nil>
	// false <nil>
}
