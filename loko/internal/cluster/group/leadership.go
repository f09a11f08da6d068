package group

import (
	"errors"
	"fmt"
	"time"

	"github.com/hashicorp/raft"

	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/store"
)

const handoverPoll = 10 * time.Millisecond

// ErrDeposed means that a leadership is over. Its last batch may or may not be in the log.
var ErrDeposed = errors.New("this proxy no longer leads the root group")

// A Leadership is one member's time as leader. Each of its entries names it, so the
// log refuses them once another has begun, even under the same member.
type Leadership struct {
	Inheritance
	group  *Group
	stager *stager
}

// Lineages returns the heads by keyspace.
func (i Inheritance) Lineages() map[keyspace.ID][]lineage.Link {
	heads := map[keyspace.ID][]lineage.Link{}
	for _, l := range i.Heads {
		heads[l.Head.Keyspace] = append(heads[l.Head.Keyspace], l)
	}
	return heads
}

// Lead begins a leadership in which leases are as long as the one given.
func (g *Group) Lead(lease time.Duration) (*Leadership, error) {
	result, err := g.propose(encodeLead(lease))
	if err != nil {
		return nil, err
	}
	return &Leadership{result.inherited, g, newStager(g, result.inherited.Term)}, nil
}

// Commit returns once most members have the writes on disk.
func (r *Leadership) Commit(writes []store.Write) error {
	r.group.sequencer.backlog.wait() // for a batch that was in doubt
	return r.stager.commit(r.group.machine.expect(writes))
}

// Confirm succeeds only if no later leadership had begun when it was called.
//
// It writes to the log. Raft's VerifyLeader would not, but it can count a reply
// to a heartbeat that was sent before the call, however long before.
func (r *Leadership) Confirm() error {
	_, err := r.group.propose(encodeNotes(r.Term, r.stager.housekeeping(time.Now())))
	return err
}

func (g *Group) propose(entry []byte) (applied, error) {
	var future raft.ApplyFuture
	err := g.call(func() error {
		// Raft logs nothing during a handover, which may yet fail and leave this member the leader.
		for giveUp := time.Now().Add(3 * g.patience); ; time.Sleep(handoverPoll) {
			future = g.raft.ApplyLog(raft.Log{Data: entry}, 0)
			err := future.Error()
			if !errors.Is(err, raft.ErrLeadershipTransferInProgress) || time.Now().After(giveUp) {
				return err
			}
		}
	})
	if damage := g.Damage(); damage != nil { // the machine may have missed an entry
		err = damage
	}
	var result applied
	if err == nil {
		result = future.Response().(outcome)()
		err = result.err
	}
	if err != nil {
		return result, fmt.Errorf("%w: %w", ErrDeposed, err)
	}
	return result, nil
}
