package live

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
	"github.com/loko-dns/loko/traces/internal/scene"
	"github.com/loko-dns/loko/traces/internal/tally"
)

// Limits on what one process can run without distorting what it measures.
const (
	MaxProxies   = 128
	maxKeyspaces = 20_000
)

// A tree is real proxies in this process, joined by delayed links.
type tree struct {
	dir   string
	keys  *signer.Keys
	sites []site
}

type site struct {
	*loko.Proxy
	client *loko.Client
	signer *signer.Signer
}

// Tree replays a scene's queries over DNS on real proxies. Its zones are the
// files given, or else are built from the scene. They all start at the root.
func Tree(
	ctx context.Context, s *scene.Scene, k scene.Knobs, files []*signer.ZoneFile, progress Progress,
) (_ tally.Result, err error) {
	switch {
	case k.Forward:
		return tally.Result{}, errors.New("only the simulator can forward every read")
	case slices.ContainsFunc(s.Keyspaces, func(k scene.Keyspace) bool { return k.File }):
		return tally.Result{}, errors.New("only the simulator can replay file requests")
	case len(s.Topology.Proxies) > MaxProxies || len(s.Keyspaces) > maxKeyspaces:
		return tally.Result{}, fmt.Errorf("real proxies are limited to %d, with %d zones, "+
			"and this replay has %d and %d: sample the log, or use the simulator",
			MaxProxies, maxKeyspaces, len(s.Topology.Proxies), len(s.Keyspaces))
	}
	t := &tree{}
	if t.dir, err = os.MkdirTemp("", "loko-replay-"); err != nil {
		return tally.Result{}, err
	}
	defer func() { err = errors.Join(err, t.close()) }()
	if err := t.build(ctx, s, k, files); err != nil {
		return tally.Result{}, err
	}
	return t.replay(ctx, s, k, progress)
}

func (t *tree) build(ctx context.Context, s *scene.Scene, k scene.Knobs, files []*signer.ZoneFile) (err error) {
	if t.keys, err = signer.EnsureKeys(t.dir); err != nil {
		return err
	}
	for i := range s.Topology.Proxies {
		if err := t.start(ctx, s.Topology, i, k); err != nil {
			return fmt.Errorf("start proxy %s: %w", s.Topology.Proxies[i].Name, err)
		}
		if i == 0 { // before there is anywhere to push them to
			if err := t.fill(ctx, s, k.Policy, files); err != nil {
				return err
			}
		}
	}
	return nil
}

func (t *tree) start(ctx context.Context, topology scene.Topology, i int, k scene.Knobs) (err error) {
	const anyPort = "127.0.0.1:0"
	place := topology.Proxies[i]
	config := loko.ProxyConfig{
		Data: filepath.Join(t.dir, strconv.Itoa(i)), Name: strconv.Itoa(i), Found: t.keys.Found,
		DNS: []string{anyPort}, API: anyPort, Overlay: anyPort, Workers: 1, FixedParent: true, MaxChildren: MaxProxies,
		MigrationThreshold: min(k.Threshold, 1), MigrationMaxSize: k.CutOff,
	}
	if place.Parent >= 0 {
		config.LinkDelay = func(string) time.Duration { return topology.Delay(i, place.Parent) }
		if config.Join, err = t.sites[place.Parent].signer.Invite(ctx, time.Hour); err != nil {
			return err
		}
	}
	proxy, err := loko.StartProxy(ctx, config)
	if err != nil {
		return err
	}
	client, err := loko.NewClient(proxy.APIURL(), loko.ClientOptions{Trees: []keyspace.ID{proxy.Tree()}})
	if err != nil {
		return errors.Join(err, proxy.Close())
	}
	t.sites = append(t.sites, site{proxy, client, signer.New(t.keys, client)})
	return proxy.WaitReady(ctx)
}

func (t *tree) replay(ctx context.Context, s *scene.Scene, k scene.Knobs, progress Progress) (tally.Result, error) {
	var addrs []string
	for _, site := range t.sites {
		addrs = append(addrs, site.DNSAddrs()[0].String())
	}
	before, err := t.counters(ctx)
	if err != nil {
		return tally.Result{}, err
	}
	result, err := replay(ctx, s, k, addrs, progress, func(r *run, op scene.Operation, due time.Time) error {
		switch {
		case op.Keyspace == scene.NoKeyspace:
			r.count(func(t *tally.Result) { t.Unserved++ })
		case op.Update:
			r.spawn(func() { t.sites[op.Proxy].update(ctx, r, s.Keyspaces[op.Keyspace].Name, due) })
		default:
			r.senders[op.Proxy].send(op.Event, due)
		}
		return nil
	})
	if err != nil {
		return result, err
	}
	after, err := t.counters(ctx)
	since := func(name string) uint64 { return after[name] - before[name] }
	result.Label = k.Label()
	result.Proxies = len(t.sites)
	result.Hops = since("polls_sent")
	result.Paused = since("reads_paused")
	result.Migrations = since("migrations_in")
	return result, err
}

// update sets one record of a zone, as "loko set" would.
func (s site) update(ctx context.Context, r *run, origin string, due time.Time) {
	record := signer.Record{
		Name: "_replay." + strings.TrimPrefix(origin, "."), Type: "TXT",
		Data: []string{due.Format(time.RFC3339Nano)},
	}
	if _, err := s.signer.Set(ctx, record); err != nil {
		r.fail(1)
		return
	}
	r.count(func(t *tally.Result) { t.Updates.Add(time.Since(due)) })
}

// counters returns the sums over all proxies.
func (t *tree) counters(ctx context.Context) (map[string]uint64, error) {
	sums := map[string]uint64{}
	for _, site := range t.sites {
		status, err := site.client.Status(ctx, false)
		if err != nil {
			return nil, err
		}
		for name, n := range status.Counters {
			sums[name] += n
		}
	}
	return sums, nil
}

func (t *tree) close() (err error) {
	for _, site := range slices.Backward(t.sites) {
		site.client.Close()
		err = errors.Join(err, site.Close())
	}
	return errors.Join(err, os.RemoveAll(t.dir))
}
