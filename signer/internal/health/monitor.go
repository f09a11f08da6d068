package health

import (
	"context"
	"log/slog"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/signer/internal/draft"
)

// retryPause separates attempts to publish, which need not wait for an interval.
const retryPause = 500 * time.Millisecond

// A Monitor runs one check.
type Monitor struct {
	check             Check
	name              string
	probe             probe
	interval, timeout time.Duration
	fall, rise        int
	families          map[uint16][]*address
}

type state uint8

const (
	unknown state = iota // the first probe decides
	up
	down
)

type address struct {
	ip     netip.Addr
	record dns.RR
	backup bool
	state  state
	streak int // probes in a row that went against the state
}

// An Editor commits a change to the zone that holds a name.
type Editor func(ctx context.Context, name string, change draft.Update) error

// Name returns the canonical name that the monitor publishes.
func (m *Monitor) Name() string { return m.name }

// SameCheck reports whether another monitor, which may be nil, was made from an equal check.
func (m *Monitor) SameCheck(other *Monitor) bool {
	return other != nil && reflect.DeepEqual(m.check, other.check)
}

// Run probes and publishes until ctx ends. Every round publishes, which changes
// nothing unless the choice is new or somebody has edited the records.
func (m *Monitor) Run(ctx context.Context, edit Editor, log *slog.Logger) {
	log = log.With("check", m.name)
	var published draft.Sets
	read := func(d *draft.Draft) (err error) {
		published, err = d.At(m.name)
		return err
	}
	var failure string // the latest, which is logged once
	try := func(change draft.Update) bool {
		err := edit(ctx, m.name, change)
		if err == nil {
			failure = ""
		} else if ctx.Err() == nil && err.Error() != failure {
			failure = err.Error()
			log.Error("cannot publish, and will keep trying", "error", err)
		}
		return err == nil
	}
	for !try(read) {
		select {
		case <-time.After(retryPause):
		case <-ctx.Done():
			return
		}
	}
	m.resume(published)

	ticker := time.NewTicker(m.interval)
	defer ticker.Stop()
	for m.probeAll(ctx, log); ctx.Err() == nil; {
		var retry <-chan time.Time
		if !try(m.publisher()) {
			retry = time.After(retryPause)
		}
		select {
		case <-ticker.C:
			m.probeAll(ctx, log)
		case <-retry:
		case <-ctx.Done():
		}
	}
}

// resume infers from the published records what an earlier run had found, so
// that the thresholds hold across a restart.
func (m *Monitor) resume(published draft.Sets) {
	for rrtype, family := range m.families {
		listed := func(a *address) bool { return draft.Index(published[rrtype], a.record) >= 0 }
		primaries := slices.ContainsFunc(family, func(a *address) bool { return listed(a) && !a.backup })
		backups := slices.ContainsFunc(family, func(a *address) bool { return listed(a) && a.backup })
		if primaries == backups {
			continue // These are not our records, or all were down.
		}
		for _, a := range family {
			if listed(a) {
				a.state = up
			} else if backups || !a.backup {
				a.state = down
			}
		}
	}
}

func (m *Monitor) probeAll(ctx context.Context, log *slog.Logger) {
	limited, cancel := context.WithTimeout(ctx, m.timeout)
	defer cancel()
	var probes sync.WaitGroup
	for _, family := range m.families {
		for _, a := range family {
			probes.Go(func() {
				switch err := m.probe(limited, a.ip); {
				case ctx.Err() != nil || !m.observe(a, err == nil):
				case err == nil:
					log.Info("up", "address", a.ip)
				default:
					log.Warn("down", "address", a.ip, "error", err)
				}
			})
		}
	}
	probes.Wait()
}

// observe counts a probe, and reports whether it changed the address's state.
func (m *Monitor) observe(a *address, works bool) bool {
	seen, threshold := down, m.fall
	if works {
		seen, threshold = up, m.rise
	}
	if seen == a.state {
		a.streak = 0
		return false
	}
	a.streak++
	if a.state != unknown && a.streak < threshold {
		return false
	}
	a.state, a.streak = seen, 0
	return true
}

// publisher returns an update that puts the present choice.
func (m *Monitor) publisher() draft.Update {
	chosen := make(draft.Sets)
	for rrtype, family := range m.families {
		chosen[rrtype] = choose(family)
	}
	return func(d *draft.Draft) error {
		sets, err := d.At(m.name)
		if err != nil {
			return err
		}
		maps.Copy(sets, chosen)
		return d.Put(map[string]draft.Sets{m.name: sets})
	}
}

// choose returns all if none is up: the fault may well be the prober's own.
func choose(family []*address) []dns.RR {
	var primaries, backups, all []dns.RR
	for _, a := range family {
		all = append(all, a.record)
		if a.state == up && a.backup {
			backups = append(backups, a.record)
		} else if a.state == up {
			primaries = append(primaries, a.record)
		}
	}
	switch {
	case len(primaries) > 0:
		return primaries
	case len(backups) > 0:
		return backups
	}
	return all
}
