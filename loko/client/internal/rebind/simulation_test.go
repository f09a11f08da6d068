package rebind_test

import (
	"cmp"
	"flag"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/loko-dns/loko/loko/client/internal/rebind"
)

var seeds = flag.Uint64("seeds", 1, "how many worlds to simulate for each row")

type strategy string

const (
	stayPut   strategy = "stay put"           // at the proxy that was nearest at the start
	nearest   strategy = "nearest"            // of those that answered the last probe; all are probed
	loadBlind strategy = "rebind, load blind" // with the queue's wait taken out of each probe
	rebinding strategy = "rebind"
)

type tally struct {
	took                []time.Duration // of the reads that were answered
	reads, failed, asks int
}

func (t *tally) mean() (sum time.Duration) {
	for _, took := range t.took {
		sum += took
	}
	return sum / time.Duration(len(t.took))
}

type client struct {
	*world
	*tally
	strategy        strategy
	distance, heard map[string]time.Duration
	chooser         *rebind.Chooser
}

func (c *client) least(by map[string]time.Duration) string {
	return slices.MinFunc(c.urls, func(a, b string) int { return cmp.Compare(by[a], by[b]) })
}

func (c *client) probeRound() {
	urls := c.urls
	if c.strategy != nearest {
		urls = c.chooser.Probes(c.Now)
	}
	for _, url := range urls {
		began, over := c.Now, false
		end := func(wait time.Duration, ok bool) {
			switch took := c.Now - began; {
			case over:
			case !ok:
				c.heard[url] = readTimeout
				c.chooser.Missed(c.Now, url)
			case c.strategy == rebinding:
				c.chooser.Heard(c.Now, url, rebind.Probe{Took: took, Wait: wait, Ready: true})
			default:
				c.heard[url] = took - wait
				c.chooser.Heard(c.Now, url, rebind.Probe{Took: took - wait, Ready: true})
			}
			over = true
		}
		c.send(url, c.distance[url], false, end)
		c.After(rebind.ProbeTimeout, func() { end(0, false) })
	}
	if c.Now < span {
		c.After(rebind.ProbeEvery, c.probeRound)
	}
}

// read counts as failed until it is answered.
func (c *client) read() {
	c.reads++
	c.failed++
	began, over := c.Now, false
	answered := func() {
		if over = true; c.Now-began < readTimeout {
			c.took = append(c.took, c.Now-began)
			c.failed--
		}
	}
	if c.strategy == stayPut || c.strategy == nearest {
		url := c.least(c.heard)
		c.asks++
		c.send(url, c.distance[url], true, func(_ time.Duration, ok bool) {
			if ok {
				answered()
			}
		})
		return
	}
	race, turn := c.chooser.Race(), 0
	var askNext func()
	askNext = func() {
		url, ok := race.Next(c.Now)
		if !ok {
			return
		}
		c.asks++
		c.send(url, c.distance[url], true, func(_ time.Duration, ok bool) {
			if !over && ok {
				race.Won(c.Now, url)
				answered()
			} else if !over {
				c.chooser.Failed(c.Now, url)
				askNext()
			}
		})
		turn++
		mine := turn
		c.After(race.HedgeDelay(), func() {
			if !over && turn == mine {
				askNext()
			}
		})
	}
	askNext()
}

func simulate(seed uint64, strike trouble, s strategy, t *tally) {
	w, plan := newWorld(seed, strike)
	for i := range clients {
		c := &client{world: w, tally: t, strategy: s, distance: map[string]time.Duration{}, heard: map[string]time.Duration{}}
		for _, url := range w.urls {
			apart := (time.Duration(i%regions-w.servers[url].region) * 30 * ms).Abs()
			c.distance[url] = apart + 2*ms + time.Duration(plan.Int64N(int64(8*ms)))
			c.heard[url] = c.distance[url]
		}
		c.chooser = rebind.New(append([]string{c.least(c.distance)}, w.urls...))
		if phase := time.Duration(plan.Int64N(int64(rebind.ProbeEvery))); s != stayPut {
			w.At(phase, c.probeRound)
		}
		w.poisson(rand.New(rand.NewPCG(seed, plan.Uint64())), readEvery, span, c.read)
	}
	for running := true; running; {
		running = w.Step(span + readTimeout)
	}
}

// TestSimulation prints the table of docs/reference/rebinding.md. All its times are virtual.
func TestSimulation(t *testing.T) {
	for _, scenario := range []struct {
		name   string
		strike trouble
	}{{"calm", nil}, {"slowdowns", slowdown}, {"crowds", crowd}, {"deaths", death}} {
		results := map[strategy]*tally{}
		for _, s := range []strategy{stayPut, nearest, loadBlind, rebinding} {
			r := new(tally)
			for seed := range *seeds {
				simulate(seed, scenario.strike, s, r)
			}
			slices.Sort(r.took)
			results[s] = r
			t.Logf("%-9s  %-18s  mean %5.1f ms  p99 %5.0f ms  failed %5d of %d  asks per read %.3f", scenario.name, s,
				r.mean().Seconds()*1e3, r.took[len(r.took)*99/100].Seconds()*1e3, r.failed, r.reads, float64(r.asks)/float64(r.reads))
		}
		put, moved := results[stayPut], results[rebinding]
		if moved.failed > 0 || moved.asks > moved.reads*11/10 {
			t.Errorf("%s: of %d reads %d failed, and they took %d asks", scenario.name, moved.reads, moved.failed, moved.asks)
		}
		if scenario.strike != nil && put.failed == 0 && moved.mean() >= put.mean() {
			t.Errorf("%s: rebinding gained nothing", scenario.name)
		}
	}
}
