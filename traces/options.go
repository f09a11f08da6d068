package traces

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/traces/internal/scene"
)

const (
	// Forward stands among the levels for the paper's baseline, which forwards
	// every read to the host by itself.
	Forward = "forward"

	defaultOperations = 100_000
	// The sizes of the paper's trees, and of one that a laptop runs for real.
	dnsProxies, nfsProxies, realProxies = 76, 17, 7
)

// Options describe a replay. It needs Logs or Synthetic.
type Options struct {
	Logs Logs
	// Synthetic is "dns" or "nfs": a workload of about so many Operations, at
	// Logs.Rate a second if that is set.
	Synthetic  string
	Operations int
	// Zones are zone files. Without any, zones are built from the log.
	Zones []string

	// Target is the HOST:PORT of a DNS server to replay against. Otherwise Real
	// starts real proxies, in place of the simulator.
	Target string
	Real   bool
	// Topology is a file of regions. Without one, Proxies are spread over four.
	Topology string
	Proxies  int

	// Levels are read levels, or [Forward], with a run for each. The default is
	// fresh, cluster and linearizable on the simulator, and fresh on real proxies.
	Levels []string
	// Backup is whose disk an update waits for besides its host's: "parent" or
	// "root". The default is the parent where the level allows it.
	Backup string
	// Sample is the share of the log that is kept, and Accelerate divides its
	// times. Zero means 1.
	Sample, Accelerate float64
	// UpdateShare is the paper's u, and Threshold its m, by default 0.75.
	UpdateShare, Threshold float64
	// Cold starts keyspaces at the root, and not at their dominant proxies. On
	// real proxies they always start there.
	Cold bool
	Seed uint64
	// ForecastPrice is the price of a subscription, for [Forecast].
	ForecastPrice float64
	// Placement, if not nil, moves keyspaces by budget and not by the Threshold.
	// Restricted is then the share of them that an eighth of the proxies may not host.
	Placement  *PlacementOptions
	Restricted float64

	// Progress, if not nil, is called often. A total of zero is not known yet.
	Progress func(stage string, done, total int64)
}

// Check reports options that are out of range, or that do not go together.
func (o Options) Check() error {
	switch {
	case (len(o.Logs.Paths) == 0) == (o.Synthetic == ""):
		return errors.New("name log files, or else a synthetic workload")
	case o.Synthetic != "" && o.Synthetic != "dns" && o.Synthetic != "nfs":
		return fmt.Errorf("%q is not a synthetic workload: use dns or nfs", o.Synthetic)
	case o.Target != "" && (o.Real || len(o.Levels) > 0 || o.UpdateShare > 0):
		return errors.New("a target is only sent queries: leave out real proxies, levels and updates")
	case o.Topology != "" && o.Proxies != 0:
		return errors.New("a topology file says how many proxies there are: give only one of the two")
	case o.Proxies < 0 || o.Operations < 0 || !(o.Logs.Rate >= 0) || !(o.Accelerate >= 0):
		return errors.New("the proxies, operations, rate and acceleration cannot be negative")
	case !(o.Sample >= 0 && o.Sample <= 1):
		return fmt.Errorf("a sample of %v is out of range: use a share up to 1, such as 0.1", o.Sample)
	}
	_, err := o.runs()
	return err
}

// runs returns the knobs of each run.
func (o Options) runs() (runs []scene.Knobs, err error) {
	placement, err := o.placement()
	if err != nil {
		return nil, err
	}
	levels := o.Levels
	if len(levels) == 0 {
		levels = []string{"fresh", "cluster", "linearizable"}
		if o.Real || o.Target != "" {
			levels = levels[:1]
		}
	}
	for _, name := range levels {
		k := scene.DefaultKnobs()
		k.Forward = name == Forward
		if !k.Forward {
			level, err := keyspace.ParseLevel(name)
			if err != nil {
				return nil, fmt.Errorf("%w, or %s", err, Forward)
			}
			k = k.At(level)
		}
		switch o.Backup {
		case "":
		case "parent":
			k.Policy.Durability = keyspace.DurabilityLocal
		case "root":
			k.Policy.Durability = keyspace.DurabilityRoot
		default:
			return nil, fmt.Errorf("the backup cannot be %q: use parent or root", o.Backup)
		}
		k.UpdateShare = o.UpdateShare
		k.Threshold = cmp.Or(o.Threshold, k.Threshold)
		k.WarmUp = !o.Cold
		k.Placement = placement
		if placement != nil && len(o.Placement.Capacities) > 0 {
			k.WarmUp = false // the dominant proxies may lack the room
		}
		if err := k.Check(); err != nil {
			return nil, err
		}
		runs = append(runs, k)
	}
	return runs, nil
}

func (o Options) topology() (scene.Topology, error) {
	regions, proxies := scene.World(), dnsProxies
	switch {
	case o.Topology != "":
		return scene.ReadTopology(o.Topology)
	case o.Real:
		proxies = realProxies
	case o.Synthetic == "nfs":
		regions, proxies = regions[:1], nfsProxies
	}
	return scene.Spread(cmp.Or(o.Proxies, proxies), regions)
}

func (o Options) progress(stage string) func(done, total int64) {
	return func(done, total int64) {
		if o.Progress != nil {
			o.Progress(stage, done, total)
		}
	}
}
