package placement

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/loko-dns/loko/overlay"
)

// A proxy is a situation and the terms that it is under.
type proxy struct {
	terms *Terms
	Situation
}

func (p proxy) program() Program { return newLocal(p.terms, p.Situation, nil, copyAccount{}).Program }

func idOf(i int) (id overlay.ID) {
	binary.BigEndian.PutUint64(id[:], uint64(i))
	return id
}

// randomProxy is synthetic. It has 2 to 9 neighbours, and every keyspace is read.
// Popularity is even or follows Zipf's law, and any of the constraints may bind.
func randomProxy(t testing.TB, random *rand.Rand, keyspaces int) proxy {
	pick := func(values ...float64) float64 { return values[random.IntN(len(values))] }
	o := Options{Fraction: pick(0.05, 0.05, 0.3, 1), LeastReads: pick(0, 0.5)}
	var s Situation
	neighbours, capped := 2+random.IntN(8), random.IntN(2) == 0
	for j := range neighbours + 1 {
		name := fmt.Sprint("p", j)
		s.Places = append(s.Places, Place{Site{Name: name}, overlay.Link(j), time.Duration(1+random.IntN(150)) * time.Millisecond})
		o.LinkPrices = append(o.LinkPrices, fmt.Sprint("p0:", name, "=", pick(0.01, 0.02, 0.09)), fmt.Sprint(name, ":p0=", pick(0, 0.01, 0.09)))
		o.StoragePrices = append(o.StoragePrices, fmt.Sprint(name, "=", pick(0, 0.125)))
		room := pick(0.005, 0.02, 0.1)
		if j == here {
			room = pick(0.9, 0.98, 2)
		}
		if capped {
			o.Capacities = append(o.Capacities, fmt.Sprint(name, "=", 1+int(room*float64(keyspaces))))
		}
	}
	skew := pick(0, 0.6, 1.2)
	for i, rank := range random.Perm(keyspaces) {
		load := overlay.Load{Object: idOf(i), Size: int64(400 / math.Pow(1-random.Float64(), 0.9)), Hosted: true, Watched: defaultPeriod}
		reads, reply := 10*math.Pow(float64(keyspaces)/float64(rank+1), skew), bareSize+pick(0, 0, 400)*random.Float64()
		home := random.IntN(len(s.Places))
		for j, place := range s.Places {
			share := random.Float64() / float64(len(s.Places))
			if j == home {
				share = 2 * random.Float64()
			}
			source := overlay.Source{From: place.Link, Reads: math.Round(reads * share)}
			if j != here {
				source.Polls = min(source.Reads, defaultPeriod.Seconds()*mostPolls(place.RTT))
				source.Bytes = source.Polls * reply
			}
			load.Sources = append(load.Sources, source)
		}
		s.Loads = append(s.Loads, load)
	}
	s.Forbidden = func(id overlay.ID, place int) bool {
		i := int(binary.BigEndian.Uint64(id[:]))
		return i%100 == 0 && (i/100+place)%8 == 0
	}
	p := proxy{newTerms(t, o), s}

	// Most budgets lie where the choice is hard: between the least cost and that of the most gain.
	program := p.program()
	program.Budget = -1
	cheap, _ := program.Solve(Limit{})
	program.Budget = math.Inf(1)
	rich, _ := program.Solve(Limit{})
	p.Allowance = cheap.Cost + (1.2*random.Float64()-0.1)*(rich.Cost-cheap.Cost)
	return p
}

// BenchmarkPlan times all that a proxy does off its engine, with the limits that it
// uses. Each iteration is another instance.
func BenchmarkPlan(b *testing.B) {
	const keyspaces = 10_000
	var millis, gaps []float64
	var expired float64
	for seed := uint64(0); b.Loop(); seed++ {
		b.StopTimer()
		random := rand.New(rand.NewPCG(seed, 2))
		p := randomProxy(b, random, keyspaces)
		random.Shuffle(keyspaces, func(i, j int) { p.Loads[i], p.Loads[j] = p.Loads[j], p.Loads[i] })
		b.StartTimer()
		began, late := time.Now(), false
		plan, err := (&Planner{Terms: p.terms}).Plan(p.Situation, Limit{Gap: GoodEnough, Expired: func() bool {
			late = time.Since(began) > p.terms.Deadline
			return late
		}})
		if err != nil {
			b.Fatal(err)
		}
		millis, gaps = append(millis, 1000*time.Since(began).Seconds()), append(gaps, 100*plan.Gap())
		if late {
			expired++
		}
	}
	for unit, values := range map[string][]float64{"ms": millis, "gap-%": gaps} {
		slices.Sort(values)
		for name, share := range map[string]float64{"p50-": 0.5, "p99-": 0.99, "max-": 1} {
			b.ReportMetric(values[int(math.Ceil(share*float64(len(values))))-1], name+unit)
		}
	}
	b.ReportMetric(100*expired/float64(len(millis)), "expired-%")
}
