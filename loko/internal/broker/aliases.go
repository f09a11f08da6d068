package broker

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/dnsdata/alias"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
)

// noteAliases takes a signer's word on the zones whose ALIAS records it resolves.
func (s *session) noteAliases(states []httpapi.Follow) error {
	if s.aliases == nil {
		s.aliases = map[string]httpapi.Follow{}
	}
	for _, state := range states {
		delete(s.aliases, state.Zone)
		if state.Fault == httpapi.NoResolver {
			continue
		}
		if len(s.aliases) == maxFollows {
			return fmt.Errorf("%w: a signer may report %d zones with ALIAS records", keyspace.ErrTooLarge, maxFollows)
		}
		s.aliases[state.Zone] = state
	}
	return nil
}

// Resolving serves [httpapi.ResolvingPath]. A zone that the tree lacks is taken to be the operator's.
func (f *Follows) Resolving(_ context.Context, request []byte) ([]byte, error) {
	var zone string
	if err := json.Unmarshal(request, &zone); err != nil || malformed(httpapi.Follow{Zone: zone}) {
		return nil, fmt.Errorf("%w: the request is not a zone's name in JSON", keyspace.ErrMalformed)
	}
	directory := f.directory()
	id, bound := view.Bound(directory, zone)
	if !bound {
		id = directory.ID()
	}
	f.broker.mu.Lock()
	defer f.broker.mu.Unlock()
	for _, s := range f.broker.sessions {
		if s.resolves && s.connected(time.Now()) && s.signs(f.broker.copies.Held(id)) {
			return json.Marshal(true)
		}
	}
	return json.Marshal(false)
}

// FailingAliases returns, by name, the zones with an ALIAS that no signer keeps resolved.
func (f *Follows) FailingAliases() []httpapi.Follow {
	best := map[string]httpapi.Follow{}
	zones, _ := view.AllZones(f.directory()) // the directory is whole
	for zone, id := range zones {
		tree := f.broker.copies.Held(id).Tree()
		_, followed, _ := tree.Get([]byte(httpapi.FollowingKey))
		if records, _ := alias.Indexed(tree, followed); len(records) > 0 {
			best[zone] = httpapi.Follow{Zone: zone, Fault: httpapi.NoResolver}
		}
	}
	f.broker.mu.Lock()
	defer f.broker.mu.Unlock()
	now := time.Now()
	for _, s := range f.broker.sessions {
		for zone, state := range s.aliases {
			if best[zone].Fault != "" && s.connected(now) && s.signs(f.broker.copies.Held(zones[zone])) {
				best[zone] = state
			}
		}
	}
	maps.DeleteFunc(best, func(_ string, state httpapi.Follow) bool { return state.Fault == "" })
	return slices.SortedFunc(maps.Values(best), compareFollows)
}
