package group

import (
	"errors"
	"slices"

	"github.com/hashicorp/raft"

	"github.com/loko-dns/loko/keyspace"
)

// maxLag is how many entries a member can be behind and count as caught up.
const maxLag = 64

// CaughtUp compares a member's [Group.Progress] with the leader's.
func CaughtUp(member, leader uint64) bool { return member > 0 && member+maxLag >= leader }

// ErrUnwanted means that the next step is for the leader to hand over, so that it can be removed.
var ErrUnwanted = errors.New("the operator is removing this proxy from the root group")

// A member's address is its ID, so that it can move without a change of the group.
func serverID(id keyspace.ID) raft.ServerID           { return raft.ServerID(id.String()) }
func serverAddress(id keyspace.ID) raft.ServerAddress { return raft.ServerAddress(id.String()) }

// Members returns the group as this member last heard of it. Learners are being
// sent the log, and do not vote yet.
func (g *Group) Members() (voters, learners []keyspace.ID) {
	for _, s := range g.raft.GetConfiguration().Configuration().Servers {
		id, _ := keyspace.ParseID(string(s.ID)) // made by serverID
		if s.Suffrage == raft.Voter {
			voters = append(voters, id)
		} else {
			learners = append(learners, id)
		}
	}
	return voters, learners
}

// Reshape takes one step from the present members toward those wanted, and
// reports whether any was needed. progress asks a member for its [Group.Progress].
//
// No step costs the group its quorum: a newcomer votes only once it has caught
// up, and a voter leaves only while most of the rest are answering.
func (g *Group) Reshape(wanted []keyspace.ID, progress func(keyspace.ID) (uint64, error)) (needed bool, err error) {
	voters, learners := g.Members()
	target := g.Progress()
	current := func(id keyspace.ID) bool {
		if id == g.self {
			return true
		}
		applied, err := progress(id)
		return err == nil && CaughtUp(applied, target)
	}
	for _, id := range wanted {
		switch {
		case slices.Contains(voters, id):
		case !slices.Contains(learners, id):
			return true, g.await(g.raft.AddNonvoter(serverID(id), serverAddress(id), 0, 0))
		case current(id):
			return true, g.await(g.raft.AddVoter(serverID(id), serverAddress(id), 0, 0))
		default:
			needed = true
		}
	}
	for _, id := range slices.Concat(learners, voters) {
		if slices.Contains(wanted, id) {
			continue
		}
		needed = true
		rest := slices.DeleteFunc(slices.Clone(voters), func(v keyspace.ID) bool { return v == id })
		up := slices.DeleteFunc(slices.Clone(rest), func(v keyspace.ID) bool { return !current(v) })
		hasHeir := slices.ContainsFunc(up, func(v keyspace.ID) bool { return slices.Contains(wanted, v) })
		switch {
		case 2*len(up) <= len(rest) || !hasHeir && slices.Contains(voters, id):
		case id == g.self:
			return true, ErrUnwanted
		default:
			return true, g.await(g.raft.RemoveServer(serverID(id), 0, 0))
		}
	}
	return needed, nil
}
