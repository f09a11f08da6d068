package demo

import (
	"context"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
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
	wanderer = "sessions"
	secret   = "vault"

	// day is how long the busiest place takes to go round the sites.
	day         = 60 * time.Second
	peakQueries = 40 // a second, at one site
	updateEvery = 10 * time.Second
	// migrationWindow is short, so that the wanderer keeps up with the day.
	migrationWindow = 2 * time.Second
	// A site's readers of the wanderer each wait readPause between reads.
	readers   = 24
	readPause = 400 * time.Millisecond
)

// Furnish adds a signed zone, a plain keyspace and a private one, so that the
// status page has one of each to show.
func (t *Tree) Furnish(ctx context.Context) error {
	owner, release, err := t.Sites[0].Signer()
	if err != nil {
		return err
	}
	defer release()
	path := filepath.Join(string(t.Home), signedOrigin+".zone")
	if err := os.WriteFile(path, []byte(signedZone), 0o600); err != nil {
		return err
	}
	file, err := signer.ReadZoneFile(path, signedOrigin)
	if err != nil {
		return err
	}
	if _, err := owner.Apply(ctx, signer.ApplyOptions{}, file); err != nil {
		return err
	}
	if _, err := owner.StartSigning(ctx, signedOrigin, signer.DefaultAlgorithm); err != nil {
		return err
	}
	for _, name := range []string{wanderer, secret} {
		if _, err := owner.Create(ctx, name); err != nil {
			return err
		}
	}
	if _, _, err := owner.SetPolicy(ctx, secret, func(p *keyspace.Policy) error { return p.Set("access", "private") }); err != nil {
		return err
	}
	_, err = owner.Put(ctx, wanderer, "greeting", keyspace.Plain{Data: []byte("This keyspace follows its readers.")})
	return err
}

// Bustle sends light traffic to a furnished tree until ctx ends: queries to each
// site, updates to the signed zone, and reads that draw a keyspace from site to
// site. A request that fails is dropped, since the next is soon due.
func (t *Tree) Bustle(ctx context.Context) error {
	owner, release, err := t.Sites[0].Signer()
	if err != nil {
		return err
	}
	defer release()
	id, err := owner.KeyspaceID(ctx, wanderer)
	if err != nil {
		return err
	}
	clients := make([]*loko.Client, len(t.Sites))
	for i, site := range t.Sites {
		if clients[i], err = loko.NewClient(site.APIURL(), loko.ClientOptions{Trees: []keyspace.ID{site.Tree()}}); err != nil {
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
	began, sites := time.Now(), float64(len(t.Sites))
	noon := func() float64 { return math.Mod(2+sites*time.Since(began).Seconds()/day.Seconds(), sites) }
	for i, site := range t.Sites {
		repeat(func() time.Duration {
			_, _ = site.ask(ctx, "www."+signedOrigin)
			busy := 0.6 + 0.4*math.Cos(2*math.Pi*(noon()-float64(i))/sites)
			return time.Duration(float64(time.Second) / (busy * peakQueries))
		})
	}
	for range readers {
		repeat(func() time.Duration {
			_, _ = clients[int(noon())].Read(ctx, id, keyspace.Level{Kind: keyspace.Cluster})
			return readPause
		})
	}
	updates := 0
	repeat(func() time.Duration {
		updates++
		_, _ = owner.Set(ctx, signer.Record{Name: "www." + signedOrigin, Type: "A", Data: []string{fmt.Sprint("198.51.100.", 1+updates%250)}})
		return updateEvery
	})
	return nil
}
