package loko_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/sandbox"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

// A program can be a proxy itself. The sandbox of the other examples starts so.
func ExampleStartProxy() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "loko")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	keys, err := signer.EnsureKeys(filepath.Join(dir, "keys"))
	if err != nil {
		panic(err)
	}
	proxy, err := loko.StartProxy(ctx, loko.ProxyConfig{
		Data:  filepath.Join(dir, "data"),
		Found: keys.Found, // or Join, with an invite
		DNS:   []string{"127.0.0.1:0"}, API: "127.0.0.1:0", Overlay: "127.0.0.1:0",
	})
	if err != nil {
		panic(err)
	}
	defer proxy.Close()
	fmt.Println(proxy.WaitReady(ctx), proxy.Founded(), proxy.IsRoot())
	// Output: <nil> true true
}

func ExampleClient_Lookup() {
	tree := sandbox.Start() // two proxies in this process, with some data
	defer tree.Close()

	client, err := loko.NewClient(tree.EdgeURL, loko.ClientOptions{})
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

	reader, err := loko.NewClient(tree.EdgeURL, loko.ClientOptions{})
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
		loko.Selection{Keyspace: tree.Stock, Spans: spans},
		loko.Selection{Keyspace: tree.Shipped, Spans: spans})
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
