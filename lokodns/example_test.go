package lokodns_test

import (
	"context"
	"fmt"
	"time"

	"github.com/libdns/libdns"

	"github.com/loko-dns/loko/internal/testing/sandbox"
	"github.com/loko-dns/loko/lokodns"
)

// An ACME client publishes a challenge, and later takes it back.
func ExampleProvider() {
	tree := sandbox.Start() // two proxies in this process, with some data
	defer tree.Close()
	ctx := context.Background()

	provider := &lokodns.Provider{Server: tree.URL, Keys: tree.Keys}
	challenge := libdns.TXT{Name: "_acme-challenge", TTL: time.Minute, Text: "a-token"}
	added, err := provider.AppendRecords(ctx, "example.com.", []libdns.Record{challenge})
	if err != nil {
		panic(err)
	}
	// Every connected edge serves it by now.
	deleted, err := provider.DeleteRecords(ctx, "example.com.", added)
	if err != nil {
		panic(err)
	}
	fmt.Println(deleted[0].(libdns.TXT).Text)
	// Output: a-token
}
