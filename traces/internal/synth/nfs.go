package synth

import (
	"math"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/loko-dns/loko/internal/sim/timeline"
	"github.com/loko-dns/loko/traces/internal/event"
)

// From §6.5 and §6.7 of the paper.
const (
	duplicates   = 4
	duplicateLag = 10 * time.Millisecond
	// MaxFileSize is what NFS-β cuts files down to.
	MaxFileSize = 1 << 20

	// Sizes are log-normal. With blocks of nfsBlock, these two solve "91% of
	// requests are for files under 1 MB, and the mean payload is 23 KB".
	medianFileSize, fileSizeSigma = 50 << 10, 2.25
)

// Assumptions. A client visits one of its own files for a run of requests.
const (
	// FullNFSRate is the requests a second, with duplicates, at load factor 1.
	FullNFSRate    = 4000
	nfsClients     = 256
	filesPerClient = 64
	nfsBlock       = 32 << 10
	meanRun        = 16
	runPace        = time.Millisecond
	writeShare     = 0.1
)

// NFS is a synthetic stand-in for the paper's NFS-β, in which each client has
// three duplicates that repeat its requests.
type NFS struct {
	Seed uint64
	// Requests and Rate, which is a second, include the duplicates'.
	Requests int
	Rate     float64
}

// Events yields reads and writes of blocks.
func (n NFS) Events() event.Stream {
	return checked(n.Requests, n.Rate, n.generate)
}

func (n NFS) generate(yield func(event.Event, error) bool) {
	g := &nfsGenerator{
		random: rand.New(rand.NewPCG(n.Seed, 0)), files: zipf(filesPerClient, 0, 1), left: n.Requests,
		yield: yield,
	}
	g.visitsPerSecond = n.Rate / duplicates / meanRun
	for g.visit(); g.left > 0; {
		g.Step(math.MaxInt64)
	}
}

// An nfsGenerator puts the requests of overlapping visits in order.
type nfsGenerator struct {
	timeline.Queue
	random          *rand.Rand
	files           distribution
	visitsPerSecond float64
	left            int
	yield           func(event.Event, error) bool
}

// visit schedules a run of requests, and the next visit.
func (g *nfsGenerator) visit() {
	client := g.random.IntN(nfsClients)
	file := client*filesPerClient + g.files.draw(g.random)
	size := fileSize(file)
	e := event.Event{Kind: event.Read, Name: "file" + strconv.Itoa(file), Size: min(size, nfsBlock)}
	if g.random.Float64() < writeShare {
		e.Kind = event.Write
	}
	blocks, run := size/e.Size, 1+g.random.Int64N(2*meanRun-1)
	first := g.random.Int64N(blocks)
	for duplicate := range duplicates {
		e.Client = "client" + strconv.Itoa(client*duplicates+duplicate)
		for i := range run {
			e.At = g.Now + time.Duration(duplicate)*duplicateLag + time.Duration(i)*runPace
			e.Offset = (first + i) % blocks * e.Size
			g.emit(e)
		}
	}
	g.After(seconds(g.random.ExpFloat64()/g.visitsPerSecond), g.visit)
}

func (g *nfsGenerator) emit(e event.Event) {
	g.At(e.At, func() {
		g.left--
		if !g.yield(e, nil) {
			g.left = 0
		}
	})
}

func fileSize(file int) int64 {
	normal := math.Sqrt2 * math.Erfinv(2*fixed(0, file)-1)
	return int64(min(max(medianFileSize*math.Exp(fileSizeSigma*normal), 1), MaxFileSize))
}
