// Package workload has clients write and read on real proxies, and checks all
// that they were told with package history.
//
// A test makes zones with [NewZone], calls [Start], harms the tree inside
// [Recorder.Fault], and ends with [Workload.Check]. A proxy must keep its folder
// throughout, and no zone may have durability=local.
package workload

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/internal/sim/history"
	"github.com/loko-dns/loko/keyspace"
)

const (
	// briskPace is a client's usual rest between operations.
	briskPace = 10 * time.Millisecond
	// stubPatience is how long a stub resolver waits by default.
	stubPatience = 5 * time.Second
	// crowd is how many clients make the demand that moves a zone.
	crowd = 8
)

var levels = []keyspace.Level{
	{Kind: keyspace.Linearizable}, {Kind: keyspace.Cluster}, {Kind: keyspace.Fresh},
	{Kind: keyspace.Bounded, Bound: 100 * time.Millisecond}, {Kind: keyspace.Local},
}

// A Workload is the clients of one tree. Its methods are for the test's goroutine.
type Workload struct {
	*Recorder
	t       testing.TB
	proxies []*lab.Proxy
	zones   []*Zone
	http    *http.Client
	clients int
	groups  atomic.Uint64 // numbers the transactions and joint reads
	resume  func()        // starts the steady clients
	stop    func()
}

// Start gives each proxy a writer, a reader of the API and a DNS client, and
// adds one client that roams. An [Op] names a proxy by its index.
func Start(t testing.TB, lease time.Duration, proxies []*lab.Proxy, zones []*Zone) *Workload {
	t.Helper()
	return StartMix(t, lease, proxies, zones, Mix{Pace: briskPace})
}

// A Mix adjusts the clients of [Start].
type Mix struct {
	// Pace is a client's rest between operations.
	Pace time.Duration
	// Tellers is how many more clients roam, with transactions, joint reads and
	// causal reads. They need two zones.
	Tellers int
	// Watch, if set, is one more DNS client at each proxy, with a stub resolver's patience. Every
	// read must be in the history, since a cluster read may share the poll of any other.
	Watch func(proxy int, z *Zone, query func() error)
}

// StartMix is [Start] with another mix of clients.
func StartMix(t testing.TB, lease time.Duration, proxies []*lab.Proxy, zones []*Zone, mix Mix) *Workload {
	t.Helper()
	w := &Workload{
		Recorder: &Recorder{began: time.Now(), lease: lease}, t: t, proxies: proxies, zones: zones,
		http: &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 2 * crowd}},
	}
	t.Cleanup(w.http.CloseIdleConnections)
	var clients []func()
	// Readers give up soon, so that some reach a stopped proxy late in its pause.
	impatient, patient := lease/2, 4*lease
	for p := range proxies {
		// Without a copy, a DNS query would not be read at its zone's level.
		for _, z := range zones {
			w.settledRead(p, z)
		}
		writer, reader, resolver := w.newClient(patient), w.newClient(impatient), w.newClient(impatient)
		clients = append(clients,
			func() { writer.update(p, pick(zones)) },
			func() { _, _ = reader.read(p, pick(zones), pick(levels)) },
			func() { _ = resolver.query(p, pick(zones)) })
		if mix.Watch != nil {
			stub := w.newClient(stubPatience)
			clients = append(clients, func() {
				z := pick(zones)
				mix.Watch(p, z, func() error { return stub.query(p, z) })
			})
		}
	}
	roamer := w.newClient(patient)
	clients = append(clients, func() { _, _ = roamer.read(rand.IntN(len(proxies)), pick(zones), pick(levels)) })
	for range mix.Tellers {
		teller := w.newClient(patient)
		teller.causal = true
		clients = append(clients, teller.tell)
	}
	w.resume = func() { w.stop = w.repeat(mix.Pace, clients) }
	w.resume()
	return w
}

func pick[T any](from []T) T { return from[rand.IntN(len(from))] }

func (w *Workload) newClient(patience time.Duration) *client {
	w.clients++
	return &client{Workload: w, id: w.clients, patience: patience}
}

// repeat runs each function over and over, until stop or the end of the test.
func (w *Workload) repeat(pace time.Duration, clients []func()) (stop func()) {
	ctx, cancel := context.WithCancel(w.t.Context())
	var running sync.WaitGroup
	for _, operate := range clients {
		running.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(pace) {
				operate()
			}
		})
	}
	stop = func() { cancel(); running.Wait() }
	w.t.Cleanup(stop)
	return stop
}

func (w *Workload) settledRead(proxy int, z *Zone) (state *keyspace.State) {
	w.t.Helper()
	c := w.newClient(lab.Patience)
	lab.Eventually(w.t, func() (err error) {
		state, err = c.read(proxy, z, keyspace.Level{})
		return err
	})
	return state
}

// Attract has a crowd poll a zone at one proxy, until that is its host.
func (w *Workload) Attract(z *Zone, proxy int) {
	w.t.Helper()
	var readers []func()
	for range crowd {
		c := w.newClient(4 * w.lease)
		readers = append(readers, func() { _, _ = c.read(proxy, z, keyspace.Level{Kind: keyspace.Cluster}) })
	}
	defer w.repeat(briskPace, readers)()
	p := w.proxies[proxy]
	client := p.Client()
	defer client.Close()
	lab.Eventually(w.t, func() error {
		status, err := client.Status(w.t.Context(), true)
		if err != nil {
			return err
		}
		for _, k := range status.Keyspaces {
			if k.ID == z.ID && k.Host == p.Name {
				return nil
			}
		}
		return fmt.Errorf("%s does not host %s: %+v", p.Name, z.Origin, status.Keyspaces)
	})
}

// AwaitUpdates waits until an update that begins from now on has been
// acknowledged through each of some proxies.
func (w *Workload) AwaitUpdates(proxies ...int) {
	w.t.Helper()
	since := w.Now()
	lab.Eventually(w.t, func() error {
		proxies = slices.DeleteFunc(slices.Clone(proxies), func(p int) bool {
			return w.Count(func(op Op) bool {
				return op.Kind == history.Update && op.Outcome == history.OK && op.Proxy == p && op.Call > since
			}) > 0
		})
		if len(proxies) > 0 {
			return fmt.Errorf("no update was acknowledged through %s", w.proxies[proxies[0]].Name)
		}
		return nil
	})
}

// Check stops the clients, and returns the first promise that their history
// breaks. The first proxy must be connected.
func (w *Workload) Check() error {
	w.t.Helper()
	w.stop()
	logs := map[string][]uint64{}
	for _, z := range w.zones {
		logs[z.Origin] = z.log(w.settledRead(0, z))
	}
	return history.Check(history.History{Ops: w.history(), Logs: logs}, lab.Patience)
}

// Checkpoint is [Workload.Check] for a test that goes on. It returns the history
// so far and forgets it, so memory stays bounded. Every proxy must be connected.
func (w *Workload) Checkpoint() ([]Op, error) {
	w.t.Helper()
	w.stop()
	// One more update dooms those whose outcome is still open. Once every proxy has
	// shown it, none may give anything older, so the next history can start there.
	states := make([]*keyspace.State, len(w.zones))
	for i, z := range w.zones {
		c := w.newClient(lab.Patience)
		lab.Eventually(w.t, func() error {
			if !c.update(0, z) {
				return fmt.Errorf("no update of %s was acknowledged", z.Origin)
			}
			return nil
		})
		for p := range w.proxies {
			states[i] = w.settledRead(p, z)
		}
	}
	if err := w.Check(); err != nil {
		return nil, err
	}
	for i, z := range w.zones {
		z.rebase(states[i])
	}
	ops := w.forget()
	w.resume()
	return ops, nil
}
