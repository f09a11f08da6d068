package placement

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/loko-dns/loko/overlay"
)

const (
	// here is the place of the proxy that solves.
	here = 0
	// bareSize is about that of a poll, or of a reply with no change in it.
	bareSize = 96
	// pacedPolls is the most that leave in a round trip: see [overlay.Load.Paced].
	pacedPolls = 6
	// leastRTT stands for a round trip that is shorter, or not known.
	leastRTT = time.Millisecond
)

// A local is the program of §7.3, with an item for each keyspace that is hosted.
type local struct {
	Program
	objects []overlay.ID
	// fixed is the cost that no move changes: of the copies that have been sent, and
	// of the polls for keyspaces that are hosted elsewhere. The paper charges those
	// to their hosts (Π'), who would have to be told of it.
	fixed  float64
	copies copyAccount

	terms     *Terms
	situation Situation
	tariffs   []tariff
	placeOf   map[overlay.Link]int
	// rates is one keyspace's load, for a second and by place.
	rates []overlay.Source
	// evicted counts, by a place that could take them, those that must leave.
	evicted []int
}

// A tariff has the prices of a byte sent to a place, from it, and kept at it.
type tariff struct{ to, from, storage float64 }

// answering returns the cost of a place's polls, and asking that of polls to it.
// The paper prices only replies, but most of LOKO's are no larger than their polls.
func (t tariff) answering(s overlay.Source) float64 {
	return float64(s.Polls*bareSize*t.from) + float64(s.Bytes*t.to)
}

func (t tariff) asking(polls, reply float64) float64 {
	return float64(polls*bareSize*t.to) + float64(polls*reply*t.from)
}

func newLocal(t *Terms, s Situation, full map[overlay.Link]bool, copies copyAccount) *local {
	places := len(s.Places)
	l := &local{
		terms: t, situation: s, copies: copies, placeOf: map[overlay.Link]int{},
		tariffs: make([]tariff, places), rates: make([]overlay.Source, places), evicted: make([]int, places),
	}
	l.Least, l.Most = make([]int, places), make([]int, places)
	for j, place := range s.Places {
		l.placeOf[place.Link], l.tariffs[j].storage = j, t.StoragePrice(place.Site)
		if self := s.Places[here].Site; j != here {
			l.tariffs[j].to, l.tariffs[j].from = t.LinkPrice(self, place.Site), t.LinkPrice(place.Site, self)
		}
		if !full[place.Link] {
			l.Most[j] = cmp.Or(t.Capacity(place.Site), len(s.Loads))
		}
	}
	l.copies.charge(l.copyCost(), t.Period)
	l.fixed = l.copies.rate
	l.Items, l.objects = make([][]Option, 0, len(s.Loads)), make([]overlay.ID, 0, len(s.Loads))
	for _, load := range s.Loads {
		l.add(load)
	}
	l.Budget = s.Allowance - l.fixed
	l.limitMoves()
	l.limitOwn(len(full))
	return l
}

// copyCost is for the whole copies that were sent in this period.
func (l *local) copyCost() (cost float64) {
	for _, load := range l.situation.Loads {
		for _, s := range load.Sources {
			cost += float64(s.Copies * l.tariffs[l.placeOf[s.From]].to)
		}
	}
	return cost
}

func (l *local) add(load overlay.Load) {
	// A keyspace that has just come must not be moved on a short sample of reads.
	minWatched := l.terms.Period / 2
	all, traffic := l.measure(load, max(load.Watched, minWatched))
	if !load.Hosted {
		l.fixed += traffic
		return
	}
	size := float64(load.Size)
	stay := Option{Place: here, Cost: traffic + float64(size*l.tariffs[here].storage)}
	evict := l.situation.Forbidden(load.Object, here)
	var options []Option
	if !evict && (load.Pinned || load.Watched < minWatched || all.Reads < l.terms.LeastReads) {
		options = []Option{stay}
	} else {
		options = make([]Option, 1, len(l.rates))
		options[0] = stay
		reply := float64(bareSize)
		if all.Polls > 0 {
			reply = all.Bytes / all.Polls
		}
		for j := here + 1; j < len(l.rates); j++ {
			if l.Most[j] == 0 || l.situation.Forbidden(load.Object, j) {
				continue
			}
			from, t, place := l.rates[j], l.tariffs[j], l.situation.Places[j]
			most := mostPolls(place.RTT)
			if load.Paced {
				most *= pacedPolls
			}
			polls := min(all.Polls-from.Polls+l.rates[here].Reads, most)
			cost := traffic - t.answering(from) + t.asking(polls, reply) + float64(size*t.storage)
			if from.Polls == 0 && !slices.Contains(load.Holders, place.Link) {
				cost += l.copies.spread(float64(size * t.to))
			}
			hops := from.Reads - (all.Reads - from.Reads)
			options = append(options, Option{j, hops * milliseconds(place.RTT), cost})
		}
	}
	if evict {
		options = l.evict(options)
	}
	l.Items, l.objects = append(l.Items, options), append(l.objects, load.Object)
}

// measure sets the rates, and returns their sum and the cost of the polls.
func (l *local) measure(load overlay.Load, over time.Duration) (all overlay.Source, traffic float64) {
	clear(l.rates)
	seconds := over.Seconds()
	for _, s := range load.Sources {
		if j, ok := l.placeOf[s.From]; ok {
			r := overlay.Source{Reads: s.Reads / seconds, Polls: s.Polls / seconds, Bytes: s.Bytes / seconds}
			l.rates[j] = r
			all.Reads, all.Polls, all.Bytes = all.Reads+r.Reads, all.Polls+r.Polls, all.Bytes+r.Bytes
			traffic += l.tariffs[j].answering(r)
		}
	}
	return all, traffic
}

// milliseconds is what crossing a link adds to a read.
func milliseconds(rtt time.Duration) float64 {
	return float64(max(rtt, leastRTT)) / float64(time.Millisecond)
}

// mostPolls is the paper's λmax: reads that can share a poll have one in flight for a keyspace.
func mostPolls(rtt time.Duration) float64 {
	if rtt <= 0 {
		return math.Inf(1)
	}
	return 1 / rtt.Seconds()
}

// evict takes away the option to stay, if there is surely room elsewhere.
func (l *local) evict(options []Option) []Option {
	for _, o := range options[1:] {
		if l.evicted[o.Place] < l.Most[o.Place] {
			l.evicted[o.Place]++
			return options[1:]
		}
	}
	return options[:1]
}

// limitMoves is §7.3.6.4. It always allows one move, or a proxy with few keyspaces
// would keep them for good, and all those that the allowed regions demand.
func (l *local) limitMoves() {
	evicted := 0
	for _, count := range l.evicted {
		evicted += count
	}
	moves := max(int(float64(len(l.Items))*l.terms.Fraction*(1+rounding)), 1, evicted)
	l.Least[here] = max(len(l.Items)-moves, 0)
}

// limitOwn is §7.3.6.1, which leaves room for one keyspace from each full neighbour.
// Where that cannot be met the paper drops it. Here as many leave as can.
func (l *local) limitOwn(fullNeighbours int) {
	capacity := l.terms.Capacity(l.situation.Places[here].Site)
	l.Most[here] = len(l.Items)
	if capacity == 0 || capacity-fullNeighbours >= len(l.Items) {
		return
	}
	wanted := max(capacity-fullNeighbours, l.Least[here])
	shed := Program{Least: slices.Clone(l.Least), Most: l.Most}
	shed.Least[here] = wanted
	for _, options := range l.Items {
		options = slices.Clone(options)
		for k, o := range options {
			options[k] = Option{Place: o.Place, Gain: float64(min(o.Place, 1))}
		}
		shed.Items = append(shed.Items, options)
	}
	// It fails only if more than enough must leave anyway.
	if c, _, fits := new(flow).solve(shed, prices{gain: 1, places: []float64{-1}}); fits {
		wanted = len(l.Items) - int(c.gain)
	}
	l.Most[here] = wanted
}
