package relay

import (
	"bytes"
	"context"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/keyspace"
)

const (
	// batchSize is about how many bytes of revisions one reply carries.
	batchSize = 4 << 20
	// retryPause is how long a gap that no other member could fill is left alone.
	retryPause = 6 * time.Hour
)

// revisions returns some of those that led to a position, one after another.
func (s *Service) revisions(id keyspace.ID, from history.Position) (batch []byte) {
	for r := range s.Pager.Revisions(id, from) {
		if batch = r.Append(batch); len(batch) >= batchSize {
			break
		}
	}
	return batch
}

// Repair keeps a member of the root group in step with the others' history, until ctx ends.
// A member lacks what came before it joined, what it missed while down, and what its disk damaged.
func (s *Service) Repair(ctx context.Context, pause time.Duration) {
	hopeless := map[history.Position]time.Time{}
	var earlier map[history.Position]bool
	for clock.Sleep(ctx, pause) {
		maps.DeleteFunc(hopeless, func(_ history.Position, t time.Time) bool { return time.Since(t) > retryPause })
		others := s.fellows()
		if len(others) == 0 {
			continue
		}
		gaps := map[history.Position]bool{}
		for id, gap := range s.gaps {
			gaps[gap] = true
			// A gap that is new may be only a change that the group's log is about to bring.
			if _, known := hopeless[gap]; known || !earlier[gap] {
				continue
			}
			if rest, allAsked := s.fill(ctx, id, gap, others); allAsked {
				hopeless[rest] = time.Now()
			}
		}
		earlier = gaps
	}
}

// fellows returns the other members of the root group, if this proxy is one.
func (s *Service) fellows() []keyspace.ID {
	members := s.Replica.Directory.Roots()
	i := slices.Index(members, s.Replica.Self)
	if i < 0 {
		return nil
	}
	return slices.Concat(members[:i], members[i+1:])
}

func (s *Service) gaps(yield func(keyspace.ID, history.Position) bool) {
	for _, state := range s.Replica.Copies() {
		for _, gap := range s.Replica.Archive.Gaps(state.Head()) {
			if state.Version() > 1 && !yield(state.ID(), gap) {
				return
			}
		}
	}
}

// fill takes what the other members have of a gap. It returns where it got to, and
// whether they all answered.
func (s *Service) fill(
	ctx context.Context, id keyspace.ID, gap history.Position, others []keyspace.ID,
) (_ history.Position, allAsked bool) {
	allAsked = true
	for _, member := range others {
		for more := true; more; {
			batch, err := s.call(ctx, member, request{kindRevisions, id, history.Query{From: gap}})
			allAsked = allAsked && err == nil
			gap, more = s.Replica.Archive.Fill(id, gap, readRevisions(batch, gap))
		}
	}
	return gap, allAsked
}

// readRevisions yields those of a batch that lead to a position. Their old values are checked when they are used.
func readRevisions(batch []byte, from history.Position) iter.Seq[revision.Revision] {
	return func(yield func(revision.Revision) bool) {
		for rest := bytes.NewReader(batch); rest.Len() > 0; {
			r, err := revision.ReadAncestor(rest, from.History)
			if err != nil || !yield(r) {
				return
			}
			from = history.Before(r.Change.Head())
		}
	}
}
