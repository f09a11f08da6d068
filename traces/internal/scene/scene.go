// Package scene turns events into what a replay runs on: a tree of proxies,
// keyspaces, and operations that each name one of both. It follows §5.3 of the
// paper.
//
// Events are read once and spooled to a temporary file, because a keyspace's
// dominant proxy is known only at the end. A scene can then be replayed any
// number of times, even if it came from standard input.
package scene

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"time"

	"github.com/loko-dns/loko/traces/internal/event"
)

// Limits on how the pace of events may change.
const (
	minAccelerate = 0.001
	maxAccelerate = 1e9
	maxDuration   = 50 * 365 * 24 * time.Hour
)

// Independent random sequences, so that one knob does not disturb another.
const (
	sampleSequence = iota + 1
	updateSequence
)

// NoKeyspace marks a query for a name in none of the zones.
const NoKeyspace = -1

// Options say how to build a scene. Only Topology is required.
type Options struct {
	Topology Topology
	// Zones are the keyspaces. With none, each registrable domain that is asked
	// about becomes one, and holds the names asked for.
	Zones []Zone
	// Keys, if not nil, says how many keys such a domain holds.
	Keys func(origin string) int
	// Sample is s, the chance that an event is kept, and Accelerate is a, by which
	// time is divided. Zero means 1.
	Sample, Accelerate float64
	Seed               uint64
}

// A Zone is an absolute origin, and about the size of its keyspace in bytes.
type Zone struct {
	Origin string
	Size   int64
}

// A Keyspace is a zone or a file.
type Keyspace struct {
	// Name is an origin in lower case, or a file's handle.
	Name string
	File bool
	Size int64
	// Dominant is the proxy that is sent the most operations for it.
	Dominant   int
	Operations int64
}

// An Operation is an event and its place. At is accelerated, and Client and
// Region are empty.
type Operation struct {
	event.Event
	// Proxy and Keyspace are indexes. Keyspace may be [NoKeyspace].
	Proxy, Keyspace int
	// Session numbers the client, or is zero if that is not known.
	Session int
	// Update is set for writes, and for the queries that became updates.
	Update bool
}

// A Scene is a workload laid out on a tree.
type Scene struct {
	Topology  Topology
	Keyspaces []Keyspace
	// Count is the number of operations, and Duration the time of the last.
	Count    int64
	Duration time.Duration

	seed  uint64
	spool *spool
}

// Build reads events to their end. The caller must close the scene.
func Build(ctx context.Context, events event.Stream, o Options) (*Scene, error) {
	o.Sample, o.Accelerate = cmp.Or(o.Sample, 1), cmp.Or(o.Accelerate, 1)
	switch {
	case len(o.Topology.Proxies) == 0:
		return nil, errors.New("the topology has no proxy")
	case !(o.Sample > 0 && o.Sample <= 1):
		return nil, fmt.Errorf("the sampling rate cannot be %v: use more than 0 and at most 1", o.Sample)
	case !(o.Accelerate >= minAccelerate && o.Accelerate <= maxAccelerate):
		return nil, fmt.Errorf("the acceleration cannot be %v: use %v to %v",
			o.Accelerate, minAccelerate, maxAccelerate)
	}
	spool, err := newSpool()
	if err != nil {
		return nil, err
	}
	s := &Scene{Topology: o.Topology, seed: o.Seed, spool: spool}
	if err := s.fill(ctx, events, o); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Scene) fill(ctx context.Context, events event.Stream, o Options) error {
	random := rand.New(rand.NewPCG(o.Seed, sampleSequence))
	clients, census := newClients(o.Topology), newCensus(o.Zones)
	for e, err := range events {
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
		if random.Float64() >= o.Sample {
			continue
		}
		at := float64(e.At) / o.Accelerate
		if at > float64(maxDuration) {
			return errors.New("the replay would last more than 50 years: check the log's times, or accelerate it")
		}
		s.Duration = max(s.Duration, time.Duration(at))
		op := Operation{Event: e}
		op.At = s.Duration
		op.Proxy, op.Session = clients.place(e)
		if op.Keyspace, err = census.count(e, op.Proxy); err != nil {
			return err
		}
		if err := s.spool.write(op); err != nil {
			return err
		}
		s.Count++
	}
	s.Keyspaces = census.finish(o.Keys)
	return s.spool.flush()
}

// Operations yields the same operations each time, in order, of which the knobs
// make some updates. An error ends it.
func (s *Scene) Operations(k Knobs) iter.Seq2[Operation, error] {
	return func(yield func(Operation, error) bool) {
		random := rand.New(rand.NewPCG(s.seed, updateSequence))
		spooled := s.spool.open()
		for range s.Count {
			op, err := spooled.read()
			if err != nil {
				yield(Operation{}, err)
				return
			}
			op.Update = op.Kind == event.Write
			if op.Kind == event.Query && op.Keyspace != NoKeyspace && op.Proxy == s.Keyspaces[op.Keyspace].Dominant {
				op.Update = random.Float64() < k.UpdateShare
			}
			if !yield(op, nil) {
				return
			}
		}
	}
}

// Close removes the temporary file.
func (s *Scene) Close() error { return s.spool.close() }
