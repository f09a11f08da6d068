// Package sandbox gives the Example functions a tree to run on, so that each can
// keep to its own subject. It uses the public API alone, and panics on an error.
package sandbox

import (
	"context"
	"os"
	"path/filepath"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

const zoneFile = `$TTL 300
@    SOA  ns.example.net. hostmaster 1 2h 1h 2w 5m
@    NS   ns.example.net.
www  A    192.0.2.1
`

// A Tree is two proxies. They hold the zone example.com, with an address at www,
// and the keyspaces "stock" and "shipped", with an entry each.
type Tree struct {
	URL, EdgeURL string
	Keys         string // the folder of the owner's seed
	// Client and Signer use the proxy at URL.
	Client         *loko.Client
	Signer         *signer.Signer
	Stock, Shipped keyspace.ID

	dir     string
	proxies []*loko.Proxy
}

// Start starts a tree in this process, on loopback and a temporary folder.
func Start() *Tree {
	ctx, dir := context.Background(), must(os.MkdirTemp("", "loko-example"))
	t := &Tree{dir: dir, Keys: filepath.Join(dir, "keys")}
	keys := must(signer.EnsureKeys(t.Keys))
	t.URL = t.start(ctx, loko.ProxyConfig{Name: "root", Found: keys.Found})
	t.Client = must(loko.NewClient(t.URL, loko.ClientOptions{}))
	t.Signer = signer.New(keys, t.Client)

	path := filepath.Join(dir, "example.com.zone")
	check(os.WriteFile(path, []byte(zoneFile), 0o600))
	must(t.Signer.Apply(ctx, signer.ApplyOptions{}, must(signer.ReadZoneFile(path, "example.com"))))
	t.Stock = must(t.Signer.Put(ctx, "stock", "pallet-7", keyspace.Plain{Data: []byte("apples")})).Keyspace
	t.Shipped = must(t.Signer.Put(ctx, "shipped", "pallet-6", keyspace.Plain{Data: []byte("pears")})).Keyspace
	t.EdgeURL = t.start(ctx, loko.ProxyConfig{Name: "edge", Join: must(t.Signer.Invite(ctx, time.Hour))})
	return t
}

func (t *Tree) start(ctx context.Context, c loko.ProxyConfig) (url string) {
	const anyPort = "127.0.0.1:0"
	c.Data, c.DNS, c.API, c.Overlay, c.Workers = filepath.Join(t.dir, c.Name), []string{anyPort}, anyPort, anyPort, 1
	proxy := must(loko.StartProxy(ctx, c))
	t.proxies = append(t.proxies, proxy)
	check(proxy.WaitReady(ctx))
	return proxy.APIURL()
}

// Close stops the proxies and removes their folders.
func (t *Tree) Close() {
	t.Client.Close()
	check(t.proxies[1].Close())
	check(t.proxies[0].Close())
	check(os.RemoveAll(t.dir))
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
