package synth

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/loko-dns/loko/traces/internal/event"
	"github.com/loko-dns/loko/traces/internal/scene"
)

// Assumptions, all of them.
const (
	weekDays, weekZones, regionClients = 7, 100, 100
	weekZoneKeys                       = 100
	// A zone's reads follow a bell around its own hour of local time, over a floor.
	earliestPeak, latestPeak = 8, 20
	peakWidthHours           = 2
	nightShare               = 0.05
	// In each region and on each day, the bell is so much taller or shorter, and so
	// many hours early or late, at most.
	heightNoise, hourNoise = 0.5, 1

	weekSpan = weekDays * 24 * time.Hour
	// Rates are constant within a step.
	weekStep = 10 * time.Minute
)

// A Week is seven synthetic days, at their true length, in which each zone is
// busy at its own hour. Writes come from a zone's home region at any hour.
type Week struct {
	Seed uint64
	// Operations is the expected number, of which WriteShare are writes.
	Operations int
	WriteShare float64
	Regions    []scene.Region
}

// Events yields reads and writes of single entries, since a query cannot write.
func (w Week) Events() event.Stream {
	return checked(w.Operations, float64(w.Operations)/weekSpan.Seconds(), w.generate)
}

func (w Week) generate(yield func(event.Event, error) bool) {
	random := rand.New(rand.NewPCG(w.Seed, 0))
	zones := zipf(weekZones, zoneShift, zoneExponent)
	readers, total := make(distribution, weekZones*len(w.Regions)), 0.0
	for at := time.Duration(0); at < weekSpan; at += weekStep {
		total += w.weigh(readers, zones, at)
	}
	writes := w.WriteShare * float64(w.Operations) / float64(weekSpan/weekStep)
	for at := time.Duration(0); at < weekSpan; at += weekStep {
		reads := (1 - w.WriteShare) * float64(w.Operations) * w.weigh(readers, zones, at) / total
		for part := random.ExpFloat64() / (reads + writes); part < 1; part += random.ExpFloat64() / (reads + writes) {
			reader := readers.draw(random)
			kind, zone, region := event.Read, reader/len(w.Regions), reader%len(w.Regions)
			if random.Float64()*(reads+writes) < writes {
				kind, zone = event.Write, zones.draw(random)
				region = w.home(zone)
			}
			place := w.Regions[region].Name
			if !yield(event.Event{
				Kind: kind, At: at + seconds(part*weekStep.Seconds()), Name: fmt.Sprint("z", zone, zoneSuffix),
				Region: place, Client: place + "/" + strconv.Itoa(random.IntN(regionClients)),
				Offset: random.Int64N(weekZoneKeys) * scene.EntrySize, Size: scene.EntrySize,
			}, nil) {
				return
			}
		}
	}
}

func (w Week) home(zone int) int { return int(fixed(w.Seed, zone) * float64(len(w.Regions))) }

// weigh sets the weight of each zone in each region at a time, and returns the sum.
func (w Week) weigh(readers, zones distribution, at time.Duration) (total float64) {
	below := 0.0
	for zone, upTo := range zones {
		peak := earliestPeak + (latestPeak-earliestPeak)*fixed(w.Seed+1, zone)
		for i, r := range w.Regions {
			reader := zone*len(w.Regions) + i
			// Days are cut opposite the peak, where the bell is as good as nothing.
			day, part := math.Modf((at.Hours()+r.Longitude/15-peak+12)/24 + 2)
			noise := func(sequence uint64) float64 { return 2*fixed(w.Seed+sequence, int(day)*len(readers)+reader) - 1 }
			off := (24*part - 12 + hourNoise*noise(2)) / peakWidthHours
			weight := (upTo - below) * (nightShare + (1+heightNoise*noise(3))*math.Exp(-off*off/2))
			if i == w.home(zone) {
				weight *= DefaultAffinity
			}
			total += weight
			readers[reader] = total
		}
		below = upTo
	}
	return total
}
