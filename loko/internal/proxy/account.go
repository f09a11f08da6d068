package proxy

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/internal/release"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/status/overview"
)

// accountProtocol is one call: an [overview.Question] and its account, in JSON.
const accountProtocol transport.Protocol = "loko-account/1"

// measureTimeout leaves the asker time to hear of a parent that does not answer.
const measureTimeout = 2500 * time.Millisecond

// Ask puts a question to a member, which may be this proxy.
func (p *Proxy) Ask(ctx context.Context, id keyspace.ID, q overview.Question) (account overview.Report, err error) {
	if id == p.self {
		return p.account(ctx, q), nil
	}
	member, err := p.locate(id)
	if err != nil {
		return account, err
	}
	request, _ := json.Marshal(q) // IDs always encode
	reply, err := p.call(ctx, member, accountProtocol, request)
	switch {
	case errors.Is(err, transport.ErrProtocol):
		return account, overview.ErrEarlier
	case err != nil:
		return account, err
	}
	err = json.Unmarshal(reply, &account)
	return account, err
}

// answerQuestion reports no error, since the asker shows it, and asks every second.
func (p *Proxy) answerQuestion(conn *transport.Conn) {
	_ = conn.Answer(p.life, func(request []byte) ([]byte, error) {
		var q overview.Question
		if err := json.Unmarshal(request, &q); err != nil {
			return nil, err
		}
		if len(q.Keyspaces) > overview.MaxAsked {
			return nil, fmt.Errorf("a question may name %d keyspaces", overview.MaxAsked)
		}
		return json.Marshal(p.account(p.life, q))
	})
}

// account describes this proxy from what it holds. It reads nothing through the tree.
func (p *Proxy) account(ctx context.Context, q overview.Question) overview.Report {
	e, directory := p.engine.Load(), p.catalog.directory()
	place, now := e.Status(), clock.Now()
	a := overview.Report{
		Vitals: overview.Vitals{Release: release.Version(), Leased: place.Leased, Directory: directory.Version()},
		Root:   place.Root, Path: place.Path, Children: place.Children, Clock: now, Counters: p.frontend.Counters(),
	}
	if place.Leased && !place.Root {
		a.LeaseMillis = max(e.Lease()-now, 0).Milliseconds()
	}
	if q.Measure {
		a.Measures = p.measure(ctx, place.Path)
	} else {
		p.accountForKeyspaces(&a, q.Keyspaces)
	}
	return a
}

func (p *Proxy) accountForKeyspaces(a *overview.Report, asked []keyspace.ID) {
	e, directory := p.engine.Load(), p.catalog.directory()
	a.Holdings = make(map[keyspace.ID]overview.Holding, len(asked))
	for _, id := range asked {
		admission, _, _ := directory.Admission(id) // the directory is whole
		a.Holdings[id] = overview.Holding{Edition: overview.EditionOf(e.Held(id), admission.Name)}
	}
	for _, h := range e.Holdings() {
		if _, isMember := p.catalog.roster.get(h.ID); isMember || h.ID == p.tree {
			continue
		}
		if a.Held++; h.Hosted {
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

func (p *Proxy) measure(ctx context.Context, path []keyspace.ID) overview.Measures {
	m := overview.Measures{Expiring: overview.Expiring(p.catalog.directory(), p.Held)}
	if len(path) > 1 {
		ctx, cancel := context.WithTimeout(ctx, measureTimeout)
		defer cancel()
		m.Toward = path[len(path)-2]
		_, m.RoundTrip, _ = p.probe(ctx, shape.ID(m.Toward)) // zero if the parent does not answer
	}
	return m
}
