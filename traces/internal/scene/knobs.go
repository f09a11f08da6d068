package scene

import (
	"errors"
	"fmt"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

// Knobs are what may differ between two replays of one scene. Begin from
// [DefaultKnobs].
type Knobs struct {
	// Policy is that of every keyspace: the level of reads, who subscribes, and
	// by its durability, whether an update's backup is the host's parent or the root.
	Policy keyspace.Policy
	// Forward sends every read to the host by itself, as the paper's LIN-LOKO
	// does. The level then plays no part.
	Forward bool
	// UpdateShare is u: the chance that a query at its keyspace's dominant proxy
	// becomes an update.
	UpdateShare float64
	// Threshold is m. From 1 up, nothing migrates.
	Threshold float64
	// WarmUp has each keyspace start at its dominant proxy, and not at the root.
	WarmUp bool
	// CutOff is c: a larger keyspace does not migrate.
	CutOff int64
	// BlockThreshold is b: a larger file is read by block.
	BlockThreshold int64
	// Sync is how long a simulated disk takes to make a write durable.
	Sync time.Duration
	// Placement may be nil.
	Placement *Placement
}

// DefaultKnobs are the paper's settings, with LOKO's own cut-off.
func DefaultKnobs() Knobs {
	k := Knobs{Threshold: 0.75, WarmUp: true, CutOff: 16 << 20, BlockThreshold: 23 << 10, Sync: time.Millisecond}
	return k.At(keyspace.Level{Kind: keyspace.Cluster})
}

// At returns the knobs with another level, and the durability that suits it.
// Reads that go to the host let updates commit there, as in the paper. The other
// levels rely on subscriptions, which only the root can feed.
func (k Knobs) At(level keyspace.Level) Knobs {
	k.Policy = keyspace.Policy{Level: level, Replicas: keyspace.ReplicasDemand}
	if level.Kind == keyspace.Cluster || level.Kind == keyspace.Linearizable {
		k.Policy.Durability = keyspace.DurabilityLocal
	}
	return k
}

// Label names the way that reads are answered.
func (k Knobs) Label() string {
	if k.Forward {
		return "forward-every-read"
	}
	return k.Policy.Level.String()
}

// Check reports a knob that is out of range.
func (k Knobs) Check() error {
	switch {
	case !(k.UpdateShare >= 0 && k.UpdateShare <= 1):
		return fmt.Errorf("the update share cannot be %v: use 0 to 1, such as 0.01", k.UpdateShare)
	case !(k.Threshold > 0.5):
		return fmt.Errorf("the migration threshold cannot be %v: use more than 0.5, or 1 for no migration", k.Threshold)
	case k.CutOff <= 0 || k.BlockThreshold <= 0:
		return errors.New("the migration cut-off and the block threshold must be at least one byte")
	case k.Sync < 0 || k.Sync > time.Second:
		return fmt.Errorf("a disk cannot take %v to sync: use 0 to 1s", k.Sync)
	}
	return k.Policy.Check()
}
