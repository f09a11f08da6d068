package group

import (
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/loko-dns/loko/keyspace"
)

// pipelinedPiece is the size of the pieces for a member that is thought to be current.
const pipelinedPiece = 64 << 10

// moreFollows marks a piece that does not end its request, for [endsLog]. It
// goes in the field Leader, which Raft ignores since it has the header's Addr.
const moreFollows = "more"

// fullBatch is the most entries that Raft puts in a request. It is the same in every release.
var fullBatch = raft.DefaultConfig().MaxAppendEntries

var errWithheld = errors.New("the member has not announced staged entries")

// A sender carries the leader's entries to the members. Raft sends up to 64 at once,
// whatever their size, and starts again if the call breaks. The sender cuts such
// a request into pieces, and reports those that have arrived.
//
// It also keeps staged entries from a member of the first release. That one is sent
// a snapshot instead, once the log has been purged of them.
type sender struct {
	*raft.NetworkTransport
	releases *releases
	// withheld is given the index of an entry to purge.
	withheld chan uint64

	mu        sync.Mutex
	followers map[raft.ServerID]*follower
}

type follower struct {
	pacer pacer
	// The sender's mu guards these.
	reached uint64
	moved   time.Time
}

func newSender(transport *raft.NetworkTransport, r *releases) *sender {
	return &sender{
		NetworkTransport: transport, releases: r,
		withheld: make(chan uint64, 1), followers: map[raft.ServerID]*follower{},
	}
}

func (s *sender) follower(id raft.ServerID) *follower {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.followers[id] == nil {
		s.followers[id] = &follower{pacer: pacer{limit: maxPart}}
	}
	return s.followers[id]
}

// reached notes how far a member has come. Zero is for one that has failed.
func (s *sender) reached(f *follower, index uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f.reached = index
	f.moved = time.Now()
}

// fetchingBefore reports whether a member is on the move, and has yet to reach an index.
func (s *sender) fetchingBefore(index uint64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, f := range s.followers {
		if f.reached > 0 && f.reached < index && time.Since(f.moved) < rpcTimeout {
			return true
		}
	}
	return false
}

// AppendEntries sends one piece at a time, which leaves room on a slow link for
// heartbeats and leases. If it fails midway, it cuts r down to what has arrived.
func (s *sender) AppendEntries(
	id raft.ServerID, to raft.ServerAddress, r *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse,
) error {
	if len(r.Entries) == 0 {
		return s.NetworkTransport.AppendEntries(id, to, r, response)
	}
	f := s.follower(id)
	for sent := 0; sent < len(r.Entries); {
		began := time.Now()
		piece, size, err := s.cut(id, r, sent, f.pacer.next(began))
		var reply raft.AppendEntriesResponse
		if err == nil {
			err = s.NetworkTransport.AppendEntries(id, to, piece, &reply)
		}
		if err != nil || !reply.Success {
			s.reached(f, 0)
			if sent == 0 {
				*response = reply
				return err
			}
			r.Entries = r.Entries[:sent] // Raft reads them to learn what the member has
			return nil
		}
		*response = reply
		sent += len(piece.Entries)
		f.pacer.record(size, began, time.Now())
		s.reached(f, r.Entries[sent-1].Index)
	}
	return nil
}

// cut returns the piece of r that begins with one of its entries. It has at least
// that one, and otherwise at most limit bytes.
func (s *sender) cut(
	to raft.ServerID, r *raft.AppendEntriesRequest, from, limit int,
) (piece *raft.AppendEntriesRequest, size int, err error) {
	end := from
	for _, entry := range r.Entries[from:] {
		weight := len(entry.Data) + entryOverhead
		if end > from && size+weight > limit || s.withhold(to, entry, r.LeaderCommitIndex) {
			break
		}
		size += weight
		end++
	}
	if end == from {
		return nil, 0, errWithheld
	}
	piece = new(*r)
	piece.Entries = slices.Clip(r.Entries[from:end])
	if from > 0 {
		piece.PrevLogEntry = r.Entries[from-1].Index
		piece.PrevLogTerm = r.Entries[from-1].Term
	}
	if end < len(r.Entries) || len(r.Entries) >= fullBatch {
		piece.Leader = []byte(moreFollows) //nolint:staticcheck // see moreFollows
		// What the member has beyond the piece may not be the leader's.
		piece.LeaderCommitIndex = min(r.LeaderCommitIndex, r.Entries[end-1].Index)
	}
	return piece, size, nil
}

// withhold lets an entry that is not committed go to anybody: the group may need
// that member to commit it, and no snapshot can replace it before then.
func (s *sender) withhold(to raft.ServerID, entry *raft.Log, committed uint64) bool {
	if !isStaged(entry) || entry.Index > committed {
		return false
	}
	id, _ := keyspace.ParseID(string(to)) // made by serverID
	release := s.releases.of(id)
	if release == firstRelease {
		select {
		case s.withheld <- entry.Index:
		default:
		}
	}
	return release != stagingRelease
}

func (s *sender) AppendEntriesPipeline(id raft.ServerID, to raft.ServerAddress) (raft.AppendPipeline, error) {
	inner, err := s.NetworkTransport.AppendEntriesPipeline(id, to)
	if err != nil {
		return nil, err
	}
	p := &pipeline{
		inner: inner, sender: s, to: id,
		replies: make(chan raft.AppendFuture), closed: make(chan struct{}),
	}
	go p.passReplies()
	return p, nil
}

// A pipeline sends pieces too. Raft takes each reply together with the piece that it answers.
type pipeline struct {
	inner   raft.AppendPipeline
	sender  *sender
	to      raft.ServerID
	replies chan raft.AppendFuture
	closed  chan struct{}
}

func (p *pipeline) Consumer() <-chan raft.AppendFuture { return p.replies }

func (p *pipeline) Close() error {
	close(p.closed)
	return p.inner.Close()
}

// passReplies ends the pipeline at the first refusal. Raft takes no reply after
// that, so the next pieces would wait for ever.
func (p *pipeline) passReplies() {
	defer p.inner.Close()
	for accepted := true; accepted; {
		var reply raft.AppendFuture
		select {
		case reply = <-p.inner.Consumer():
		case <-p.closed:
			return
		}
		accepted = reply.Response().Success && reply.Response().Term <= reply.Request().Term
		if entries := reply.Request().Entries; accepted && len(entries) > 0 {
			p.sender.reached(p.sender.follower(p.to), entries[len(entries)-1].Index)
		}
		select {
		case p.replies <- reply:
		case <-p.closed:
			return
		}
	}
}

func (p *pipeline) AppendEntries(
	r *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse,
) (future raft.AppendFuture, err error) {
	if len(r.Entries) == 0 {
		return p.inner.AppendEntries(r, response)
	}
	for sent := 0; sent < len(r.Entries); {
		piece, _, err := p.sender.cut(p.to, r, sent, pipelinedPiece)
		if err == nil {
			future, err = p.inner.AppendEntries(piece, new(raft.AppendEntriesResponse))
		}
		if err != nil {
			return nil, err
		}
		sent += len(piece.Entries)
	}
	return future, nil
}
