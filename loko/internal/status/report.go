package status

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/internal/release"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/status/overview"
)

// Protocol is one call: an [overview.Question] and its report, in JSON.
const Protocol transport.Protocol = "loko-account/1"

// measureTimeout leaves the asker time to hear of a parent that does not answer.
const measureTimeout = 2500 * time.Millisecond

// Ask puts a question to a member, which may be this proxy.
func (r *Reporter) Ask(ctx context.Context, id keyspace.ID, q overview.Question) (report overview.Report, err error) {
	if id == r.Self {
		return r.report(ctx, q), nil
	}
	member, err := r.Peers.Locate(id)
	if err != nil {
		return report, err
	}
	request, _ := json.Marshal(q) // IDs always encode
	reply, err := r.Peers.Call(ctx, member, Protocol, request)
	switch {
	case errors.Is(err, transport.ErrProtocol):
		return report, overview.ErrEarlier
	case err != nil:
		return report, err
	}
	err = json.Unmarshal(reply, &report)
	return report, err
}

// AskWaits is the [waits.Ask] of this proxy's ledger.
func (r *Reporter) AskWaits(ctx context.Context, id keyspace.ID, within time.Duration) ([]httpapi.Wait, error) {
	report, err := r.Ask(ctx, id, overview.Question{WaitsWithin: within})
	if err != nil || report.Waits == nil {
		return nil, cmp.Or(err, overview.ErrEarlier)
	}
	return report.Waits.Waits, nil
}

// Answer reports no error, since the asker shows it, and asks every second.
func (r *Reporter) Answer(ctx context.Context, conn *transport.Conn) error {
	_ = conn.Answer(ctx, func(request []byte) ([]byte, error) {
		var q overview.Question
		if err := json.Unmarshal(request, &q); err != nil {
			return nil, err
		}
		if len(q.Keyspaces) > overview.MaxAsked {
			return nil, fmt.Errorf("a question may name %d keyspaces", overview.MaxAsked)
		}
		return json.Marshal(r.report(ctx, q))
	})
	return nil
}

// report describes this proxy from what it holds. It reads nothing through the tree.
func (r *Reporter) report(ctx context.Context, q overview.Question) overview.Report {
	if q.WaitsWithin > 0 {
		return overview.Report{Waits: &httpapi.Waits{Waits: r.Waits.Recent(q.WaitsWithin)}}
	}
	if q.Health {
		r.awaitLease(ctx)
	}
	directory := r.Directory.State()
	place, now := r.Engine.Status(), clock.Now()
	a := overview.Report{
		Vitals: overview.Vitals{Release: release.Version(), Leased: place.Leased, Directory: directory.Version()},
		Root:   place.Root, Path: place.Path, Children: place.Children, Clock: now, Counters: r.Counters(),
	}
	if place.Leased && !place.Root {
		a.LeaseMillis = max(r.Engine.Lease()-now, 0).Milliseconds()
	}
	switch {
	case q.Health:
		a.Condition = r.condition()
		a.Voters = r.Group.Report().Voters
	case q.Measure:
		a.Measures = r.measure(ctx, place.Path)
	default:
		r.reportKeyspaces(&a, q.Keyspaces)
	}
	return a
}

func (r *Reporter) reportKeyspaces(a *overview.Report, asked []keyspace.ID) {
	directory := r.Directory.State()
	a.Holdings = make(map[keyspace.ID]overview.Holding, len(asked))
	for _, id := range asked {
		admission, _, _ := directory.Admission(id) // the directory is whole
		a.Holdings[id] = overview.Holding{Edition: overview.EditionOf(r.Engine.Held(id), admission.Name)}
	}
	for _, h := range r.Engine.Holdings() {
		if _, isMember := r.Roster.Get(h.ID); isMember || h.ID == r.Directory.ID() {
			continue
		}
		a.Held++
		if h.Hosted {
			a.Hosted++
		}
		if h.Hosted && !a.Root || h.Below && a.Root {
			a.Moved = append(a.Moved, h.ID)
		}
		if held, ok := a.Holdings[h.ID]; ok {
			held.Hosted, held.Subscribed = h.Hosted, h.Subscribed
			a.Holdings[h.ID] = held
		}
	}
	if len(a.Moved) > overview.MaxMoved {
		a.Moved, a.TooMany = nil, true
	}
}

func (r *Reporter) measure(ctx context.Context, path []keyspace.ID) overview.Measures {
	m := overview.Measures{Expiring: overview.Expiring(r.Directory.State(), r.Engine.Held)}
	if len(path) > 1 {
		ctx, cancel := context.WithTimeout(ctx, measureTimeout)
		defer cancel()
		m.Toward = path[len(path)-2]
		_, m.RoundTrip, _ = r.Peers.Probe(ctx, shape.ID(m.Toward)) // zero if the parent does not answer
	}
	return m
}
