package demo

import (
	"context"
	"fmt"
	"math"
	"path/filepath"
	"sync"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer"
)

// The synthetic traffic leaves example.com's records to the user.
const (
	signedOrigin = "example.net"
	signedZone   = `$TTL 300
@     SOA   ns1 hostmaster 1 7200 3600 1209600 300
@     NS    ns1
ns1   A     192.0.2.53
www   A     198.51.100.1
`
	migratingKeyspace = "sessions"
	privateKeyspace   = "vault"

	// day is how long the busiest place takes to go round the sites.
	day         = 60 * time.Second
	peakQueries = 40 // a second, at one site
	updateEvery = 10 * time.Second
	// migrationWindow is short, so that the migrating keyspace keeps up with the day.
	migrationWindow = 2 * time.Second
	// A site's readers of that keyspace each wait readPause between reads.
	readers   = 24
	readPause = 400 * time.Millisecond
)

// AddSamples adds a signed zone, a plain keyspace and a private one, so that the
// status page has one of each to show.
func (t *Tree) AddSamples(ctx context.Context) error {
	path := filepath.Join(string(t.Home), signedOrigin+".zone")
	if err := t.addZone(ctx, path, signedOrigin, signedZone); err != nil {
		return err
	}
	if _, err := t.owner.StartSigning(ctx, signedOrigin, signer.DefaultAlgorithm); err != nil {
		return err
	}
	for _, name := range []string{migratingKeyspace, privateKeyspace} {
		if _, err := t.owner.Create(ctx, name); err != nil {
			return err
		}
	}
	makePrivate := func(p *keyspace.Policy) error { return p.Set("access", "private") }
	if _, _, err := t.owner.SetPolicy(ctx, privateKeyspace, makePrivate); err != nil {
		return err
	}
	_, err := t.owner.Put(ctx, migratingKeyspace, "greeting", keyspace.Plain{
		Data: []byte("This keyspace follows its readers."),
	})
	return err
}

// SendTraffic sends light traffic to the samples until ctx ends: queries to each
// site, updates to the signed zone, and reads that draw a keyspace from site to
// site. A request that fails is dropped, since the next is soon due.
func (t *Tree) SendTraffic(ctx context.Context) error {
	id, err := t.owner.KeyspaceID(ctx, migratingKeyspace)
	if err != nil {
		return err
	}
	clients := make([]*client.Client, len(t.Sites))
	for i, site := range t.Sites {
		options := client.Options{Trees: []keyspace.ID{site.Tree()}}
		if clients[i], err = client.New(site.APIURL(), options); err != nil {
			return err
		}
		defer clients[i].Close()
	}

	var running sync.WaitGroup
	defer running.Wait()
	repeat := func(step func() (pause time.Duration)) {
		running.Go(func() {
			for ctx.Err() == nil {
				select {
				case <-time.After(step()):
				case <-ctx.Done():
				}
			}
		})
	}
	began := time.Now()
	sites := float64(len(t.Sites))
	busiestSite := func() float64 { return math.Mod(2+sites*time.Since(began).Seconds()/day.Seconds(), sites) }
	for i, site := range t.Sites {
		repeat(func() time.Duration {
			_, _ = site.ask(ctx, "www."+signedOrigin)
			busy := 0.6 + 0.4*math.Cos(2*math.Pi*(busiestSite()-float64(i))/sites)
			return time.Duration(float64(time.Second) / (busy * peakQueries))
		})
	}
	for range readers {
		repeat(func() time.Duration {
			_, _ = clients[int(busiestSite())].Read(ctx, id, keyspace.Level{Kind: keyspace.Cluster})
			return readPause
		})
	}
	updates := 0
	repeat(func() time.Duration {
		updates++
		_, _ = t.owner.Set(ctx, signer.Record{
			Name: "www." + signedOrigin, Type: "A", Data: []string{fmt.Sprint("198.51.100.", 1+updates%250)},
		})
		return updateEvery
	})
	return nil
}
