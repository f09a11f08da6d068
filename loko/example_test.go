package loko_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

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
