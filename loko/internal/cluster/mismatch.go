package cluster

import (
	"log/slog"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/release"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
)

// mismatchInterval is the least time between two warnings about one member, or
// about any strangers.
const mismatchInterval = time.Minute

// A mismatchLog warns of proxies that share no protocol with this one. Nothing
// else would: a listener only refuses, and a failed probe or vote is routine.
type mismatchLog struct {
	roster *roster.Roster
	log    *slog.Logger

	mu sync.Mutex
	// warned is by member. All strangers share the zero ID, so they can neither
	// fill it nor crowd out a member's warning.
	warned map[keyspace.ID]time.Time
}

// LogMismatches returns a function for [transport.NewEndpoint].
func LogMismatches(members *roster.Roster, log *slog.Logger) func(transport.Mismatch) {
	return (&mismatchLog{roster: members, log: log, warned: map[keyspace.ID]time.Time{}}).warn
}

func (l *mismatchLog) warn(m transport.Mismatch) {
	who := []any{"address", m.Addr.String()}
	member, known := l.roster.ByKey(m.Peer)
	if known {
		who = append(who, "proxy", member.Name)
	}
	if !l.due(member.ID) {
		return
	}
	side := "listener"
	if m.Dialed {
		side = "dialer"
	}
	l.log.Warn("no protocol in common with another proxy",
		append(who, "this_proxy", side, "this_release", release.Version(), "error", m.Err)...)
}

func (l *mismatchLog) due(id keyspace.ID) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Since(l.warned[id]) < mismatchInterval {
		return false
	}
	l.warned[id] = time.Now()
	return true
}
