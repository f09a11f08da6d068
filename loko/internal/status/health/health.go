// Package health asks every member of a tree how it is, for `loko status --check`. Unlike an
// overview it uses no earlier answer, and waits for every member.
package health

import (
	"context"
	"errors"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/status/overview"
)

// Gather asks the members that a status lists, all at once.
func Gather(ctx context.Context, s httpapi.Status, ask overview.Ask) httpapi.Health {
	ctx, cancel := context.WithTimeout(ctx, httpapi.HealthTimeout)
	defer cancel()
	// A damaged root may have lost the members, itself among them.
	if s.Damage != "" && !slices.ContainsFunc(s.Members, func(p httpapi.Peer) bool { return p.ID == s.ID }) {
		s.Members = append(s.Members, httpapi.Peer{ID: s.ID, Member: keyspace.Member{Name: s.Name, Overlay: s.Overlay}})
	}
	h := httpapi.Health{
		Self: s.ID, Removed: s.Removed, Zones: s.Zones, Members: make([]httpapi.MemberHealth, len(s.Members)),
		Probation: s.Probation,
	}
	for _, root := range s.Roots {
		h.Roots = append(h.Roots, root.ID)
	}
	voters := make([][]keyspace.ID, len(s.Members))
	var asking sync.WaitGroup
	for i, peer := range s.Members {
		asking.Go(func() {
			// An earlier release ignores Health, and gives its expiries for Measure.
			report, err := ask(ctx, peer.ID, overview.Question{Health: true, Measure: true})
			h.Members[i] = describe(peer, report, err)
			voters[i] = report.Voters
		})
	}
	asking.Wait()
	for i, m := range h.Members {
		if m.Root && m.Leased {
			h.Voters = voters[i]
		}
	}
	return h
}

func describe(peer httpapi.Peer, report overview.Report, err error) httpapi.MemberHealth {
	m := httpapi.MemberHealth{Peer: peer, Reach: httpapi.Answered, Root: report.Root, Leased: report.Leased}
	switch {
	case errors.Is(err, overview.ErrEarlier):
		m.Reach = httpapi.Unsupported
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, os.ErrDeadlineExceeded):
		m.Reach = httpapi.TimedOut
	case err != nil:
		m.Reach = httpapi.Failed
		m.Error = err.Error()
	case report.Condition == nil:
		m.Earlier = true
		m.Expiring = NearExpiry(report.Expiring)
	default:
		m.Condition = *report.Condition
	}
	return m
}

// NearExpiry keeps the expiries that are to be warned of.
func NearExpiry(all []overview.Expiry) (near []httpapi.Expiry) {
	for _, e := range all {
		if time.Until(e.Time) < rrset.ExpiryWarning {
			near = append(near, httpapi.Expiry{Name: e.Name, Time: e.Time})
		}
	}
	return near
}
