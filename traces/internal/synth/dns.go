package synth

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/traces/internal/event"
	"github.com/loko-dns/loko/traces/internal/scene"
)

// From §5.3 of the paper.
const (
	dnsZones   = 1_009_689
	dnsClients = 83_448
	dnsHours   = 36
	firstHour  = 6
	// FullDNSRate is the trace's queries a second: load factor 1.
	FullDNSRate = 4_460_838_100.0 / (dnsHours * 3600)

	// These two solve "the top keyspace has 14.1% of queries, the top five 33.5%".
	zoneShift, zoneExponent = 0.5353, 1.2234
	// smallShare of keyspaces have fewer than ten keys.
	smallShare = 0.882
)

// Assumptions.
const (
	// Demand in a region follows a sine that peaks in the local afternoon.
	peakHour, dailySwing = 15, 0.5
	// DefaultAffinity gives a keyspace's home, of four regions, half of its queries.
	DefaultAffinity = 3
	// A keyspace ranks in size within a factor of sizeScatter of its popularity.
	sizeScatter = 4
	maxKeys     = 2_000_000
)

const zoneSuffix = ".example."

var zonePopularity = sync.OnceValue(func() distribution { return zipf(dnsZones, zoneShift, zoneExponent) })

// DNS is a synthetic stand-in for the paper's Akamai trace. Its 36 hours of daily
// cycles are compacted into however long the queries take.
type DNS struct {
	Seed    uint64
	Queries int
	// Rate is the mean number of queries a second.
	Rate float64
	// Regions are where the clients are. The default is [scene.World].
	Regions []scene.Region
	// Affinity is how many times as likely a keyspace is to be asked for in its
	// home region as in another. Zero means [DefaultAffinity].
	Affinity float64
}

// Events yields A queries for names such as k7.z42.example. Give [Keys] to the
// scene, for a sample names few of a large keyspace's keys.
func (d DNS) Events() event.Stream {
	if len(d.Regions) == 0 {
		d.Regions = scene.World()
	}
	if !(d.Affinity > 0) {
		d.Affinity = DefaultAffinity
	}
	return checked(d.Queries, d.Rate, d.generate)
}

func (d DNS) generate(yield func(event.Event, error) bool) {
	random := rand.New(rand.NewPCG(d.Seed, 0))
	regions := make(distribution, len(d.Regions))
	span, now := float64(d.Queries)/d.Rate, 0.0
	for range d.Queries {
		zone := zonePopularity().draw(random)
		activity := d.weigh(regions, zone, firstHour+dnsHours*now/span)
		region := d.Regions[regions.draw(random)].Name
		if !yield(event.Event{
			At: seconds(now), Region: region, Type: dns.TypeA, Class: dns.ClassINET,
			Client: region + "/" + strconv.Itoa(random.IntN(dnsClients/len(d.Regions))),
			Name:   fmt.Sprintf("k%d.z%d%s", random.IntN(keysOf(zone)), zone, zoneSuffix),
		}, nil) {
			return
		}
		now += random.ExpFloat64() / (d.Rate * activity)
	}
}

// weigh sets each region's chance of asking for a zone at an hour of UTC, and
// returns how busy the world then is, where 1 is the mean.
func (d DNS) weigh(regions distribution, zone int, hour float64) (activity float64) {
	home, total := int(fixed(d.Seed, zone)*float64(len(regions))), 0.0
	for i, r := range d.Regions {
		local := hour + r.Longitude/15
		weight := 1 + dailySwing*math.Cos(2*math.Pi*(local-peakHour)/24)
		activity += weight / float64(len(regions))
		if i == home {
			weight *= d.Affinity
		}
		total += weight
		regions[i] = total
	}
	return activity
}

// Keys returns how many keys one of the synthetic zones holds.
func Keys(origin string) int {
	zone, err := strconv.Atoi(strings.TrimPrefix(strings.TrimSuffix(origin, zoneSuffix), "z"))
	if err != nil || zone < 0 {
		return 1
	}
	return keysOf(zone)
}

// keysOf follows a Pareto distribution, whose tail is the popular zones.
func keysOf(zone int) int {
	const sizeSeed = math.MaxUint64
	spread := math.Log(sizeScatter)
	// The last factor undoes what scattering does to the share of large zones.
	scatter := math.Exp(spread*(2*fixed(sizeSeed, zone)-1)) * math.Sinh(spread) / spread
	larger := float64(zone+1) / dnsZones * scatter
	return int(min(max(math.Pow(larger, 1/math.Log10(1-smallShare)), 1), maxKeys))
}
