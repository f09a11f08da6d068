package group

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/loko-dns/loko/internal/clock"
)

// complainEvery spaces the log lines about a leader that keeps sending damage.
const complainEvery = time.Minute

var (
	errCatchingUp = errors.New("this member does not vote until it has caught up")
	// errDeposed is no damage: Raft may still be sending for a term that is over, from a log that its heir has extended.
	errDeposed = errors.New("the sender no longer leads")
)

// A gate stands between the network and Raft. It refuses damaged entries, and all
// part in elections while the member is catching up. Heartbeats go past it.
type gate struct {
	*sender
	passed     chan raft.RPC
	life       context.Context
	logger     *slog.Logger
	complained time.Time

	// current is when the member last reached the end of the leader's log, on [clock.Now].
	current    atomic.Int64
	catchingUp atomic.Bool
	// caughtUp is called before the member may vote again.
	caughtUp func() error
}

func newGate(n *network, m *mute, config *raft.Config, logger *slog.Logger) *gate {
	transport := raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream:  mutedNetwork{n, m},
		MaxPool: 2, Timeout: rpcTimeout, Logger: config.Logger, MsgpackUseNewTimeFormat: true,
	})
	return &gate{
		sender: newSender(transport, &n.releases), passed: make(chan raft.RPC),
		life: n.life, logger: logger,
	}
}

// Consumer gives Raft the calls that have passed.
func (g *gate) Consumer() <-chan raft.RPC { return g.passed }

// run checks each call, until the network closes.
func (g *gate) run() {
	for {
		select {
		case rpc := <-g.sender.Consumer():
			g.handle(rpc)
		case <-g.life.Done():
			return
		}
	}
}

func (g *gate) handle(rpc raft.RPC) {
	var refusal error
	switch request := rpc.Command.(type) {
	case *raft.AppendEntriesRequest:
		refusal = g.complain(request.RPCHeader, verifyRequest(request))
		if refusal == nil {
			g.passEntries(rpc, request)
			return
		}
	case *raft.InstallSnapshotRequest:
		refusal = g.complain(request.RPCHeader, verifyEncodedMembers(request.Configuration))
		if refusal != nil {
			_, _ = io.Copy(io.Discard, rpc.Reader) // or it would be read as the next call
		}
	default: // a request for a vote, or to stand for election
		if g.catchingUp.Load() {
			refusal = errCatchingUp
		}
	}
	if refusal != nil {
		rpc.Respond(nil, refusal)
		return
	}
	g.pass(rpc)
}

func (g *gate) pass(rpc raft.RPC) {
	select {
	case g.passed <- rpc:
	case <-g.life.Done():
	}
}

func verifyRequest(r *raft.AppendEntriesRequest) error {
	before := &raft.Log{Index: r.PrevLogEntry, Term: r.PrevLogTerm}
	for _, entry := range r.Entries {
		if entry == nil || entry.Term > r.Term && !hasChecksum(entry) {
			return fmt.Errorf("entry %d is not of a term that has begun", before.Index+1)
		}
		if err := verifyEntry(entry, before.Index+1); err != nil {
			return err
		}
		if entry.Term > r.Term {
			return errDeposed
		}
		if err := verifyNeighbours(before, entry); err != nil {
			return err
		}
		before = entry
	}
	return nil
}

// complain logs err, if it shows damage, and returns it.
func (g *gate) complain(from raft.RPCHeader, err error) error {
	if err != nil && !errors.Is(err, errDeposed) && time.Since(g.complained) > complainEvery {
		g.complained = time.Now()
		g.logger.Error("refused a damaged log from the root group's leader; restart that proxy with this release",
			"leader", string(from.ID), "error", err)
	}
	return err
}

// endsLog reports whether a request reaches the end of the leader's log.
//
// It would not do to reach the leader's commit index. The leader remembers what
// this member acknowledged before its loss, and may yet commit on the strength of
// that. But Raft sends less than a full batch only on reaching its last entry,
// which is never before one that it has sent already.
func endsLog(r *raft.AppendEntriesRequest) bool {
	lastTerm := r.PrevLogTerm
	if len(r.Entries) > 0 {
		lastTerm = r.Entries[len(r.Entries)-1].Term
	}
	lastPiece := string(r.Leader) != moreFollows //nolint:staticcheck // see moreFollows
	return len(r.Entries) < fullBatch && lastTerm == r.Term && lastPiece
}

// passEntries passes a request on, and notes how far it has brought the member.
func (g *gate) passEntries(rpc raft.RPC, request *raft.AppendEntriesRequest) {
	replies := make(chan raft.RPCResponse, 1)
	g.pass(raft.RPC{Command: rpc.Command, RespChan: replies})
	var reply raft.RPCResponse
	select {
	case reply = <-replies:
	case <-g.life.Done():
		return
	}
	response, _ := reply.Response.(*raft.AppendEntriesResponse)
	current := response != nil && response.Success && g.life.Err() == nil && endsLog(request)
	// After an error, the next request tries again.
	if current && g.catchingUp.Load() && g.caughtUp() == nil {
		g.catchingUp.Store(false)
		g.logger.Info("caught up with the root group's log")
	}
	if current {
		g.current.Store(int64(clock.Now()))
	}
	rpc.RespChan <- reply
}

// currentWithin reports whether the member has been current lately, and since its start.
func (g *gate) currentWithin(d time.Duration) bool {
	at := time.Duration(g.current.Load())
	return at > 0 && clock.Now()-at < d
}
