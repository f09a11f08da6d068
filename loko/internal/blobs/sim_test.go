package blobs

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/internal/format/httpapi"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of TestSeeds")
	seedCount = flag.Uint64("seeds", 40, "how many seeds TestSeeds runs")
)

func TestSeeds(t *testing.T) {
	l := newLibrary(t)
	for seed := *firstSeed; seed < *firstSeed+*seedCount && !t.Failed(); seed++ {
		for _, violation := range simulate(t, l, seed, plant{}) {
			t.Errorf("seed %d: %s", seed, violation)
		}
	}
}

// A plant is a fault that a checker must catch.
type plant struct {
	blocks     func(context.Context, *Relay, blocks.Request) ([]byte, error) // in place of [Relay.Blocks]
	extraCache int64
	stalePeeks bool
}

func TestPlantedFaultsAreCaught(t *testing.T) {
	l := newLibrary(t)
	unverified := func(ctx context.Context, relay *Relay, r blocks.Request) ([]byte, error) {
		if path := relay.Path(); len(path) > 1 {
			r.Body = []byte{byte(len(path))}
			return relay.AskParent(ctx, path[len(path)-2], r)
		}
		return relay.Blocks(ctx, r)
	}
	unshared := func(ctx context.Context, relay *Relay, r blocks.Request) ([]byte, error) {
		return NewRelay(relay.RelayConfig).Blocks(ctx, r)
	}
	givesUp := func(ctx context.Context, relay *Relay, r blocks.Request) ([]byte, error) {
		answer, err := relay.Blocks(ctx, r)
		if err != nil {
			relay.stop()
		}
		return answer, err
	}
	for checker, p := range map[string]plant{
		"bytes":    {blocks: unverified},
		"sharing":  {blocks: unshared},
		"bound":    {extraCache: 4 << 10},
		"privacy":  {stalePeeks: true},
		"recovery": {blocks: givesUp},
		"caching":  {extraCache: -ampleCache},
	} {
		caught := func(violation string) bool { return strings.HasPrefix(violation, checker) }
		for seed := uint64(1); !slices.ContainsFunc(simulate(t, l, seed, p), caught); seed++ {
			if seed == 100 {
				t.Errorf("the checker of %s caught nothing", checker)
				break
			}
		}
	}
}

func simulate(t *testing.T, l *library, seed uint64, p plant) (violations []string) {
	data := t.TempDir()
	defer os.RemoveAll(data) // or many seeds would fill the disk
	synctest.Test(t, func(*testing.T) {
		w := newWorld(l, seed, data, p)
		w.suffer()
		w.recover()
		w.loseRoot()
		w.end()
		violations = w.violations
	})
	return violations
}

// suffer has crowds read while faults strike.
func (w *world) suffer() {
	const steps = 24
	var readers sync.WaitGroup
	private := w.random.IntN(steps)
	for step := range steps {
		if step == private {
			w.change(func() { w.privateSince = time.Now() })
			w.proxies[0].Store(w.private)
		}
		if w.random.IntN(2) == 0 {
			w.strike()
		}
		request := w.reads[w.random.IntN(len(w.reads))]
		for range w.random.IntN(4) {
			r, pause := w.newRead(request), w.upTo(maxDelay)
			readers.Go(func() {
				time.Sleep(pause)
				w.read(r)
			})
		}
		time.Sleep(w.upTo([]time.Duration{maxDelay, 5 * maxDelay, 3 * time.Second}[w.random.IntN(3)]))
		w.checkBounds()
	}
	readers.Wait()
}

func (w *world) upTo(d time.Duration) time.Duration { return time.Duration(w.random.Int64N(int64(d))) }

func (w *world) strike() {
	p, other := w.proxies[1+w.random.IntN(simProxies-1)], w.proxies[w.random.IntN(simProxies)]
	fault := linkFault(w.random.IntN(4))
	switch w.random.IntN(6) {
	case 0:
		w.change(func() { w.links[p.number][p.path[len(p.path)-2][0]] = fault })
	case 1:
		w.change(func() { w.links[p.number][0] = fault })
	case 2, 3:
		if other != p {
			w.change(func() { p.attach(other) })
		}
	case 4:
		p.damage(w.random.Int())
	case 5:
		other.current().crash()
		synctest.Wait()
		other.damage(w.random.Int()) // nothing was synced
		other.start()
	}
}

// A read is one request to a proxy's API.
type read struct {
	blocks.Request
	at         *simProxy
	credential bool
	patience   time.Duration
}

func (w *world) newRead(request blocks.Request) read {
	r := read{request, w.proxies[w.random.IntN(simProxies)], w.random.IntN(2) == 0, time.Minute}
	switch w.random.IntN(8) {
	case 0, 1:
		r.patience = w.upTo(4 * maxDelay)
	case 2: // which for a private value names nothing
		r.Value.Keyspace = w.public.ID()
	}
	return r
}

// read checks what a reader is sent, without the verification that a client would add.
func (w *world) read(r read) (served bool) {
	process, began, path := r.at.current(), time.Now(), httpapi.LargePath+r.Path()
	ctx, cancel := context.WithTimeout(process.life, r.patience)
	defer cancel()
	request := httptest.NewRequestWithContext(ctx, http.MethodGet, "http://127.0.0.1"+path, nil)
	guarded := r.Value.Keyspace == w.private.ID()
	if guarded && r.credential {
		request.Header.Set(httpapi.CredentialHeader,
			httpapi.SignRequest(w.credential, w.reader, began, http.MethodGet, path, nil))
	}
	knew := r.at.Held(r.Value.Keyspace).Private()
	response := httptest.NewRecorder()
	process.api.ServeHTTP(response, request)
	if response.Code != http.StatusOK {
		return false
	}
	switch want, exists := w.answers[r.Path()]; {
	case !exists:
		w.violate("privacy: proxy %d served a private value under a public keyspace", r.at.number)
	case !bytes.Equal(response.Body.Bytes(), want):
		w.violate("bytes: proxy %d gave a wrong answer to %s", r.at.number, r.Path())
	case guarded && !r.credential && (knew || w.shouldKnow(r.at, began)):
		w.violate("privacy: proxy %d served %s without a credential", r.at.number, r.Path())
	}
	return true
}

// shouldKnow reports whether the keyspace was private when a read began, and the proxy could find that out.
func (w *world) shouldKnow(p *simProxy, began time.Time) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	reached := p.connected() && began.Sub(p.cutOff) > 2*maxDelay
	return reached && !w.privateSince.IsZero() && began.After(w.privateSince)
}

// noteFetch checks that a link carries one fetch of a block at a time, and returns what ends the fetch.
func (w *world) noteFetch(from *process, to int, r blocks.Request) (end func()) {
	key := fmt.Sprintf("%s from proxy %d to %d", r.Path(), from.number, to)
	w.mu.Lock()
	twice := w.inFlight[key]
	w.inFlight[key] = true
	if r.Op == blocks.GetBlock {
		w.blocksSent++
	}
	w.mu.Unlock()
	if twice {
		w.violate("sharing: two fetches at once of %s", key)
	}
	return func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.inFlight, key)
	}
}

func (w *world) checkBounds() {
	synctest.Wait()
	for _, p := range w.proxies {
		var size int64
		for _, file := range p.cacheFiles() {
			if info, err := os.Stat(file); err == nil {
				size += (info.Size() + 4095) / 4096 * 4096
			}
		}
		if size > max(p.cacheSize, 0) {
			w.violate("bound: proxy %d caches %d bytes, and may %d", p.number, size, p.cacheSize)
		}
	}
}

// recover ends the faults. Then every proxy must serve.
func (w *world) recover() {
	w.change(func() {
		w.links = [simProxies][simProxies]linkFault{}
		w.formTree()
	})
	time.Sleep(time.Minute) // for the fetches that hang to end
	var readers sync.WaitGroup
	for _, p := range w.proxies {
		for range 2 {
			r := read{w.reads[w.random.IntN(len(w.reads))], p, true, time.Second}
			readers.Go(func() {
				if !w.read(r) {
					w.violate("recovery: proxy %d does not serve %s", p.number, r.Path())
				}
			})
		}
	}
	readers.Wait()
	w.checkBounds()
}

// loseRoot has a proxy with room read a block, find it as part of another value, and serve both when cut off.
func (w *world) loseRoot() {
	i := slices.IndexFunc(w.proxies[1:], func(p *simProxy) bool { return p.cacheSize == ampleCache })
	if i < 0 {
		return
	}
	p := w.proxies[1+i]
	twins := [][2]int{{1, 4}, {8, 11}}[w.random.IntN(2)] // among the library's reads
	first, second := read{w.reads[twins[0]], p, true, time.Minute}, read{w.reads[twins[1]], p, true, time.Minute}
	served := w.read(first)
	before := w.blocksSent
	if !served || !w.read(second) || w.blocksSent > before {
		w.violate("caching: proxy %d fetched a block again for another value, or failed", p.number)
	}
	w.change(func() {
		for from := range w.links {
			for to := range w.links {
				w.links[from][to] = silent
			}
		}
	})
	p.current().crash()
	synctest.Wait()
	p.start()
	began := time.Now()
	if !w.read(first) || !w.read(second) || time.Since(began) > time.Second {
		w.violate("caching: cut off, proxy %d failed or took %v to serve what it has read", p.number, time.Since(began))
	}
}

func (w *world) violate(format string, args ...any) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.violations = append(w.violations, fmt.Sprintf(format, args...))
}

func TestAParentThatHangsLeavesTimeForTheKeepers(t *testing.T) {
	l := newLibrary(t)
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(l, 1, t.TempDir(), plant{})
		edge := w.proxies[2]
		edge.attach(w.proxies[1])
		w.links[2][1] = silent
		if !w.read(read{l.reads[0], edge, true, httpapi.ReadTimeout + httpapi.TransferTimeout(blocks.MaxBody)}) {
			t.Error("the read failed within the time for which a client waits")
		}
		w.end()
	})
}
