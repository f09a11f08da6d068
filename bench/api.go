//go:build linux

package main

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/bench/internal/etcd"
	"github.com/loko-dns/loko/bench/internal/server"
	"github.com/loko-dns/loko/bench/internal/synthetic"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
)

const maxClients = 1000

var linearizable = keyspace.Level{Kind: keyspace.Linearizable}

// api measures linearizable reads, with servers and clients sharing all cores.
type api struct {
	sizes
	clients int
	lookup  bool
}

// A reader has a connection of its own, and fails unless it reads the right address.
type reader func(context.Context, synthetic.Question) error

func setupAPI(flags *flag.FlagSet) func(context.Context, *lab) error {
	a := new(api)
	a.declare(flags, 10_000)
	countVar(flags, &a.clients, "clients", 64, maxClients, "`clients`, each with one read in flight")
	flags.BoolVar(&a.lookup, "lookup", false, "look names up, in place of reading their keys")
	return a.measure
}

func (a *api) measure(ctx context.Context, l *lab) error {
	programs, rows, findErr := l.find(ctx, "loko,etcd")
	files, writeErr := l.write(a.zone())
	if err := errors.Join(findErr, writeErr); err != nil {
		return err
	}
	root, lokoErr := l.start(ctx, l.loko, server.Options{Zones: files})
	node, etcdErr := l.start(ctx, programs[1], server.Options{})
	if err := errors.Join(lokoErr, etcdErr); err != nil {
		return err
	}
	if err := a.fill(ctx, node); err != nil {
		return fmt.Errorf("etcd: %w", err)
	}
	servers, readers := []*server.Server{root, node}, make([][]reader, len(rows))
	for range a.clients {
		lokoClient, err := loko.NewClient(root.API, loko.ClientOptions{})
		if err != nil {
			return err
		}
		etcdClient := etcd.NewClient(node.API)
		defer lokoClient.Close()
		defer etcdClient.Close()
		read, err := a.lokoReader(ctx, lokoClient)
		if err != nil {
			return err
		}
		readers[0], readers[1] = append(readers[0], read), append(readers[1], etcdReader(etcdClient))
	}
	for i := range rows {
		if _, err := a.run(ctx, servers[i], readers[i], warmUp); err != nil {
			return fmt.Errorf("%s: %w", rows[i].name, err)
		}
	}
	r := newReport(rows, column{title: "reads/s", compare: true}, column{title: "server CPU µs/read", decimals: 1, compare: true})
	if err := r.inTurns(a.runs, func(i int) ([]float64, error) { return a.run(ctx, servers[i], readers[i], a.duration) }); err != nil {
		return err
	}
	call := "Client.Read of one key, verified"
	if a.lookup {
		call = "Client.Lookup, which also confirms the directory and rules out delegations and wildcards"
	}
	return l.publish(r, "Linearizable reads of %d synthetic names by %d clients for %v, on one node; every value checked.\n"+
		"LOKO's are %s; etcd's are gRPC Range calls.", a.names, a.clients, a.duration, call)
}

// fill gives etcd the zone's names and addresses.
func (a *api) fill(ctx context.Context, node *server.Server) error {
	client := etcd.NewClient(node.API)
	defer client.Close()
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(a.clients)
	for i := range a.names {
		q := a.zone().Host(i)
		group.Go(func() error { return client.Put(ctx, q.Name, q.Want.AsSlice()) })
	}
	return group.Wait()
}

func (a *api) run(ctx context.Context, s *server.Server, readers []reader, d time.Duration) ([]float64, error) {
	before, err := s.CPUTime()
	if err != nil {
		return nil, err
	}
	var reads atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	began := time.Now()
	for _, read := range readers {
		group.Go(func() error {
			for {
				reads.Add(1)
				if err := read(ctx, a.zone().Host(rand.IntN(a.names))); err != nil || time.Since(began) >= d {
					return err
				}
			}
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	seconds, count := time.Since(began).Seconds(), float64(reads.Load())
	after, err := s.CPUTime()
	return []float64{count / seconds, 1e6 * (after - before).Seconds() / count}, err
}

func (a *api) lokoReader(ctx context.Context, client *loko.Client) (reader, error) {
	if a.lookup {
		return lookupReader(client), nil
	}
	zone, err := client.Zone(ctx, a.zone().Origin, linearizable)
	return keyReader(client, zone.Keyspace), err
}

func keyReader(client *loko.Client, id keyspace.ID) reader {
	return func(ctx context.Context, q synthetic.Question) error {
		key, err := rrset.Key(q.Name, dns.TypeA)
		if err != nil {
			return err
		}
		state, err := client.Read(ctx, id, linearizable, keyspace.Key(key))
		if err != nil {
			return err
		}
		value, _, err := state.Tree().Get(key)
		if set, ok := rrset.Parse(dns.TypeA, value); !ok || !bytes.Equal(set.Records[2:], q.Want.AsSlice()) {
			return errors.Join(err, fmt.Errorf("wrong answer for %s: %x", q.Name, value))
		}
		return nil
	}
}

func lookupReader(client *loko.Client) reader {
	return func(ctx context.Context, q synthetic.Question) error {
		answer, err := client.Lookup(ctx, q.Name, dns.TypeA, linearizable)
		if err != nil {
			return err
		}
		if len(answer.Records) == 1 {
			if a, ok := answer.Records[0].(*dns.A); ok && a.A.Equal(q.Want.AsSlice()) {
				return nil
			}
		}
		return fmt.Errorf("wrong answer for %s: %v", q.Name, answer.Records)
	}
}

func etcdReader(client *etcd.Client) reader {
	return func(ctx context.Context, q synthetic.Question) error {
		value, err := client.Get(ctx, q.Name)
		if err == nil && !bytes.Equal(value, q.Want.AsSlice()) {
			return fmt.Errorf("wrong answer for %s: %x", q.Name, value)
		}
		return err
	}
}
