package presence

import (
	"testing"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
)

func someMembers(n int) (members []roster.Peer) {
	for i := range n {
		members = append(members, roster.Peer{ID: keyspace.ID{byte(i + 1)}})
	}
	return members
}

// callsIn counts the calls to each member over a time in which there is no news.
func callsIn(s *schedule, plans []plan, digest uint64, from, span time.Duration) map[keyspace.ID]int {
	calls := map[keyspace.ID]int{}
	for now := from; now < from+span; now += newsGap {
		for _, p := range s.due(plans, digest, now) {
			calls[p.ID]++
			s.done(p.target(), false)
		}
	}
	return calls
}

func TestALeasedEdgeCallsOnlyItsNeighbours(t *testing.T) {
	var s schedule
	members := someMembers(100)
	parent, child := members[0].ID, members[1].ID
	plans := planMembers(members, Place{Leased: true, Parent: parent, Children: []keyspace.ID{child}}, false)
	calls := callsIn(&s, plans, 1, time.Hour, 3*pollInterval)
	if len(calls) != 2 || calls[parent] != 3 || calls[child] != 1 {
		t.Errorf("without news it calls %v", calls)
	}
	if calls := callsIn(&s, plans, 2, 2*time.Hour, beat); calls[child] != 1 {
		t.Errorf("with news it calls %v", calls)
	}
}

func TestALostProxyCallsEverybodyButFewAtOnce(t *testing.T) {
	plans := planMembers(someMembers(100), Place{}, false)
	if calls := callsIn(new(schedule), plans, 1, time.Hour, 2*beat); len(calls) != len(plans) {
		t.Errorf("it has called %d members", len(calls))
	}
	var s schedule
	if unanswered := len(s.due(plans, 1, time.Hour)) + len(s.due(plans, 1, 2*time.Hour)); unanswered != maxCalls {
		t.Errorf("%d calls are under way", unanswered)
	}
}
