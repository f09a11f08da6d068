package group

import (
	"context"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/loko-dns/loko/internal/clock"
)

// A backoffGuard keeps Raft from backing off. After a dozen failures in a row, Raft waits
// 10 s before each attempt to send a member entries, and the member's return does not
// end that wait. Its heartbeats go on, at least twice in each election timeout. So the
// guard holds back a failure until a heartbeat is answered, and Raft counts only one.
// Snapshots are left to back off, since each attempt may send all keyspaces.
type backoffGuard struct {
	*gate
	// pause is the wait between attempts at a member that answers, but cannot store.
	pause time.Duration
	// replicates reports whether this member still sends its log to another, in a term.
	replicates func(to raft.ServerID, term uint64) bool

	mu       sync.Mutex
	answered map[raft.ServerID]time.Time // the latest heartbeat
}

// heldPoll is how often a failure that is held back is looked at.
const heldPoll = 20 * time.Millisecond

// AppendEntries implements [raft.Transport].
func (b *backoffGuard) AppendEntries(
	id raft.ServerID, target raft.ServerAddress, request *raft.AppendEntriesRequest, reply *raft.AppendEntriesResponse,
) error {
	err := b.gate.AppendEntries(id, target, request, reply)
	switch {
	case isHeartbeat(request):
		if err == nil {
			b.noteAnswer(id)
		}
	case err != nil:
		b.awaitAnswer(b.life, id, request.Term)
	case !reply.Success && !reply.NoRetryBackoff && reply.Term <= request.Term: // as with a full disk
		clock.Sleep(b.life, b.pause)
		reply.NoRetryBackoff = true
	}
	return err
}

func isHeartbeat(r *raft.AppendEntriesRequest) bool {
	return r.PrevLogEntry == 0 && len(r.Entries) == 0 && r.LeaderCommitIndex == 0
}

func (b *backoffGuard) noteAnswer(id raft.ServerID) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.answered[id] = time.Now()
}

func (b *backoffGuard) answeredSince(id raft.ServerID, t time.Time) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.answered[id].After(t)
}

func (b *backoffGuard) awaitAnswer(ctx context.Context, id raft.ServerID, term uint64) {
	failed := time.Now()
	for clock.Sleep(ctx, heldPoll) {
		if b.answeredSince(id, failed) || !b.replicates(id, term) {
			return
		}
	}
}
