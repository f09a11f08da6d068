package role

import (
	"errors"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/group"
	"github.com/loko-dns/loko/loko/internal/cluster/identity"
	"github.com/loko-dns/loko/loko/internal/cluster/presence"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
)

// minRepairable is the smallest group that can have a leader without one of its members.
const minRepairable = 3

var errOutdatedLog = errors.New("another copy of this data folder has taken part in the root group, " +
	"so this one's log may lack changes")

// MeetCopy gives up what rests on the data folder alone, since another copy of it has
// acted for this proxy. That copy may have acknowledged changes which this one lacks.
func (r *Runner) MeetCopy(conflict presence.Conflict) {
	outranked := conflict == presence.Outranked
	if r.Identity.Get().Root {
		if outranked {
			r.Replica.Damage.NoteOutdatedRoot()
			r.Replica.Restart(func(held map[keyspace.ID]*keyspace.State) engine.InitialState {
				return engine.InitialState{Loaded: r.Replica.Store.Recall(held)}
			})
			r.saveOutdated()
		}
		return
	}
	if group.Exists(r.Data) && (outranked || len(r.Replica.Directory.Roots()) >= minRepairable) {
		r.Group.outdated.Store(true)
		_ = r.Group.Close() // the log is to be replaced
		r.saveOutdated()
	}
}

func (r *Runner) saveOutdated() {
	if err := r.Identity.Update(func(i *identity.Identity) { i.Outdated = true }); err != nil {
		r.Log.Error("cannot note that this copy of the data folder is out of date: never start it again", "error", err)
	}
}

// logOutdated reports whether the log must be fetched again before this member votes.
func (m *Membership) logOutdated() bool { return m.outdated.Load() || m.Identity.Get().Outdated }

// clearOutdated follows the removal of the log.
func (m *Membership) clearOutdated() error {
	if !m.logOutdated() {
		return nil
	}
	m.outdated.Store(false)
	return m.Identity.Update(func(i *identity.Identity) { i.Outdated = false })
}
