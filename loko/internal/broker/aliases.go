package broker

import (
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
