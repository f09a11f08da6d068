package group

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/store"
)

const (
	// largeEntry is the size from which an entry goes in parts.
	largeEntry = 64 << 10
	// Stagings that nobody is working on are kept within these limits, in case
	// their commit comes or their writer returns.
	maxIdleStagings = 64
	maxIdleBytes    = 1 << 30
	stagingLife     = 10 * time.Minute
	// slowStaging is the time from which a second copy is worth avoiding.
	slowStaging = time.Second
)

// errUnannounced means that some member might not be able to use the parts.
var errUnannounced = errors.New("not every member has announced staged entries")

// A stager writes large changes to the log in parts, for one leadership. One part
// is in flight at a time, so other entries pass between them.
type stager struct {
	group *Group
	term  uint32
	pacer pacer
	// turn is held while a part is in flight. Its waiters are served in order.
	turn chan struct{}

	mu      sync.Mutex
	lastID  stagingID
	uploads map[stagingID]*upload
}

// An upload is the leader's record of a staging.
type upload struct {
	partHeader // Offset is how much is committed
	// history is zero for an entry, and once a commit has claimed the change.
	history keyspace.Hash
	epoch   uint64 // see [releases.epoch]
	// failure is that of a part, which may or may not be in the log.
	failure error
	users   int
	used    time.Time
}

func newStager(g *Group, term uint32) *stager {
	g.sequencer.ownTerm.Store(term)
	return &stager{
		group: g, term: term, pacer: pacer{limit: maxPart},
		turn: make(chan struct{}, 1), uploads: map[stagingID]*upload{},
	}
}

// Stage brings a change to most members ahead of its [Leadership.Commit], which
// may never come. It goes on from where an earlier call for the change stopped.
// Unless every member has announced staged entries, it does nothing.
func (r *Leadership) Stage(ctx context.Context, c *keyspace.Change, progress func(done, total int64)) error {
	s := r.stager
	if !s.allAnnounced() {
		return nil
	}
	u := s.acquire(c.Head().History(), c.Size())
	defer s.release(u)
	began := time.Now()
	err := s.send(ctx, u, c.Bytes(), progress)
	if errors.Is(err, errUnannounced) {
		return nil
	}
	if took := time.Since(began); err == nil && took > slowStaging {
		return s.awaitMembers(ctx, took)
	}
	return err
}

// awaitMembers gives all members a moment to pass a change to [Config.Staged]. The
// tree offers it to them next, and would send it again over the same slow links.
func (s *stager) awaitMembers(ctx context.Context, took time.Duration) error {
	g := s.group
	// The next entry tells them that the last part is committed.
	if _, err := g.propose(encodeBatch(s.term, nil)); err != nil {
		return err
	}
	index, giveUp := g.sequencer.weigh().index, time.Now().Add(took/4)
	for g.gate.fetchingBefore(index) && time.Now().Before(giveUp) {
		if !clock.Sleep(ctx, slowMemberPoll) {
			break
		}
	}
	clock.Sleep(ctx, min(took/20, slowStaging)) // while they verify it
	return context.Cause(ctx)
}

// announced lists the members that can apply staged entries. For one that this
// member has yet to reach, it goes by the log.
func (s *stager) announced() (ids []keyspace.ID, all bool) {
	g := s.group
	logged := g.sequencer.announcedMembers()
	members := slices.Concat(g.Members())
	ids = []keyspace.ID{}
	for _, id := range members {
		release := g.network.releases.of(id)
		if id == g.self || release == stagingRelease || release == unknownRelease && slices.Contains(logged, id) {
			ids = append(ids, id)
		}
	}
	return ids, len(ids) == len(members)
}

func (s *stager) allAnnounced() bool {
	_, all := s.announced()
	return all
}

// usable reports whether every member that applies the log will have an upload's parts.
func (s *stager) usable(u *upload) bool {
	return s.allAnnounced() && u.epoch == s.group.network.releases.epoch()
}

func (s *stager) ready(u *upload) bool { return u.Offset == u.Total && s.usable(u) }

// find returns the upload of a change, or nil. The caller holds mu.
func (s *stager) find(history keyspace.Hash) *upload {
	epoch := s.group.network.releases.epoch()
	for _, u := range s.uploads {
		if history != (keyspace.Hash{}) && u.history == history && u.epoch == epoch && u.failure == nil {
			return u
		}
	}
	return nil
}

// acquire finds or begins an upload, which is not dropped before its release.
func (s *stager) acquire(history keyspace.Hash, size int) *upload {
	s.mu.Lock()
	defer s.mu.Unlock()
	u := s.find(history)
	if u == nil {
		s.lastID++
		u = &upload{history: history, epoch: s.group.network.releases.epoch()}
		u.partHeader = partHeader{Staging: s.lastID, Total: int64(size), IsChange: history != keyspace.Hash{}}
		s.uploads[u.Staging] = u
	}
	u.users++
	return u
}

func (s *stager) release(u *upload) {
	s.mu.Lock()
	defer s.mu.Unlock()
	u.users--
	u.used = time.Now()
}

// send logs what is missing of an upload. progress may be nil.
func (s *stager) send(ctx context.Context, u *upload, data []byte, progress func(done, total int64)) error {
	began := time.Now()
	for done := int64(0); done < u.Total; {
		select {
		case s.turn <- struct{}{}:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		err := context.Cause(ctx)
		if err == nil {
			done, err = s.sendPart(u, data)
		}
		<-s.turn
		if err != nil {
			return err
		}
		if progress != nil {
			progress(done, u.Total)
		}
	}
	s.group.logger.Info("logged a large change in parts", "bytes", u.Total, "took", time.Since(began))
	return nil
}

func (s *stager) sendPart(u *upload, data []byte) (done int64, err error) {
	if !s.usable(u) {
		return 0, errUnannounced
	}
	if u.Offset == u.Total || u.failure != nil { // only the holder of the turn changes them
		return u.Offset, u.failure
	}
	began := time.Now()
	rest := data[u.Offset:]
	next := part{u.partHeader, rest[:min(len(rest), s.pacer.next(began))]}
	_, err = s.group.propose(encodeNotes(s.term, notes{parts: []part{next}}))
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil {
		u.failure = err
		return 0, err
	}
	s.pacer.record(len(next.data), began, time.Now())
	u.Offset += int64(len(next.data))
	return u.Offset, nil
}

// commit logs a batch. It names the changes that are staged, and sends the rest in
// parts if that is large.
func (s *stager) commit(writes []store.Write) error {
	claimed := s.claim(writes)
	used := slices.Collect(maps.Values(claimed))
	defer func() { s.finish(used) }()
	ids := map[*keyspace.Change]stagingID{}
	for c, u := range claimed {
		ids[c] = u.Staging
	}
	entry := encodeStagedBatch(s.term, writes, ids)
	if len(entry) >= largeEntry && len(entry) > s.pacer.next(time.Now()) && s.allAnnounced() {
		u := s.acquire(keyspace.Hash{}, len(entry))
		used = append(used, u)
		if err := s.send(context.Background(), u, entry, nil); err != nil && !errors.Is(err, errUnannounced) {
			return err
		}
		entry = encodeStagedEntry(s.term, u.Staging)
	}
	if slices.ContainsFunc(used, func(u *upload) bool { return !s.ready(u) }) {
		entry = encodeBatch(s.term, writes)
	}
	_, err := s.group.propose(entry)
	return err
}

// claim acquires the complete uploads of a batch's changes. Each serves once.
func (s *stager) claim(writes []store.Write) map[*keyspace.Change]*upload {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.uploads) == 0 {
		return nil
	}
	claimed := map[*keyspace.Change]*upload{}
	for _, w := range writes {
		for _, c := range w.Changes {
			if u := s.find(c.Head().History()); u != nil && u.Offset == u.Total {
				u.users++
				u.history = keyspace.Hash{}
				claimed[c] = u
			}
		}
	}
	return claimed
}

// finish releases the uploads of a commit. If it did not use them, they are dropped next.
func (s *stager) finish(uploads []*upload) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, u := range uploads {
		u.users--
	}
}

// housekeeping returns the notes that bring the log up to date: which stagings to
// drop, and which members have announced staged entries.
func (s *stager) housekeeping(now time.Time) (n notes) {
	if ids, _ := s.announced(); !slices.Equal(ids, s.group.sequencer.announcedMembers()) {
		n.announced = ids
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	latestFirst := slices.SortedFunc(maps.Values(s.uploads), func(a, b *upload) int { return b.used.Compare(a.used) })
	count, size := 0, int64(0)
	for _, u := range latestFirst {
		if u.users > 0 {
			continue
		}
		fits := count < maxIdleStagings && (count == 0 || size+u.Offset <= maxIdleBytes)
		if fits && s.find(u.history) == u && now.Sub(u.used) < stagingLife {
			count++
			size += u.Offset
			continue
		}
		delete(s.uploads, u.Staging)
		n.dropped = append(n.dropped, u.Staging)
	}
	return n
}
