package broker

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
)

const (
	// maxFollows bounds the zones that one signer reports.
	maxFollows     = 1 << 17
	maxFaultLength = 32
)

// Follows keeps what signers report of the zones that they follow, and passes them requests to transfer one again.
// Reports last as long as their session, so a signer that dies is missed, and no check writes to a zone.
type Follows struct {
	broker    *Broker // whose lock covers all here
	directory func() keyspace.Directory

	retransfers map[retransferKey]*retransfer
	lastID      uint64
}

// NewFollows returns the follows of a broker's signers.
func NewFollows(b *Broker, directory func() keyspace.Directory) *Follows {
	return &Follows{broker: b, directory: directory, retransfers: map[retransferKey]*retransfer{}}
}

// Report serves [httpapi.FollowsPath].
func (f *Follows) Report(_ context.Context, request []byte) ([]byte, error) {
	var report httpapi.FollowReport
	if err := json.Unmarshal(request, &report); err != nil {
		return nil, fmt.Errorf("%w: the report is not JSON of the right form", keyspace.ErrMalformed)
	}
	id, err := httpapi.ParseSession(report.Session)
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(slices.Concat(report.Follows, report.Aliases), malformed) {
		return nil, fmt.Errorf("%w: the report has a zone or a fault that cannot be one", keyspace.ErrMalformed)
	}
	f.broker.mu.Lock()
	defer f.broker.mu.Unlock()
	s := f.broker.sessions[id]
	if s == nil {
		return nil, errNoSession
	}
	if err := s.noteAliases(report.Aliases); err != nil {
		return nil, err
	}
	if report.Resolves != nil {
		s.resolves = *report.Resolves
	}
	for _, zone := range report.Dropped {
		delete(s.follows, zone)
	}
	for _, follow := range report.Follows {
		if _, known := s.follows[follow.Zone]; !known && len(s.follows) == maxFollows {
			return nil, fmt.Errorf("%w: a signer may report %d followed zones", keyspace.ErrTooLarge, maxFollows)
		}
		s.follows[follow.Zone] = follow
	}
	return json.Marshal(f.exchange(s, report.Results))
}

func malformed(follow httpapi.Follow) bool {
	_, isName := dns.IsDomainName(follow.Zone)
	return !isName || len(follow.Fault) > maxFaultLength
}

// follows reports whether a connected signer follows a zone, and has its key. Until the tree
// has the zone, that is the directory's, which the signer needs to add it.
func (f *Follows) follows(s *session, zone string, now time.Time) bool {
	if _, reported := s.follows[zone]; !reported || !s.connected(now) {
		return false
	}
	directory := f.directory()
	if s.signs(f.broker.copies.Held(directory.ID())) {
		return true
	}
	id, bound := view.Bound(directory, zone)
	return bound && s.signs(f.broker.copies.Held(id))
}

// Failing returns, by name, the followed zones that no signer keeps current.
func (f *Follows) Failing() []httpapi.Follow {
	best := map[string]httpapi.Follow{}
	zones, _ := view.AllZones(f.directory()) // the directory is whole
	for zone, id := range zones {
		if _, expected, _ := f.broker.copies.Held(id).Tree().Get([]byte(httpapi.FollowingKey)); expected {
			best[zone] = httpapi.Follow{Zone: zone, Fault: httpapi.NoFollower}
		}
	}
	f.broker.mu.Lock()
	defer f.broker.mu.Unlock()
	now := time.Now()
	for _, s := range f.broker.sessions {
		for zone, follow := range s.follows {
			if other, seen := best[zone]; (!seen || other.Fault != "") && f.follows(s, zone, now) {
				best[zone] = follow
			}
		}
	}
	maps.DeleteFunc(best, func(_ string, follow httpapi.Follow) bool { return follow.Fault == "" })
	return slices.SortedFunc(maps.Values(best), compareFollows)
}

// compareFollows puts a catalog that has shrunk first, since the zones that it dropped may all be failing.
func compareFollows(a, b httpapi.Follow) int {
	rank := func(f httpapi.Follow) int {
		if f.Fault == httpapi.CatalogShrank {
			return 0
		}
		return 1
	}
	return cmp.Or(cmp.Compare(rank(a), rank(b)), strings.Compare(a.Zone, b.Zone))
}
