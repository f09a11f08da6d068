package overview

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

const (
	// A member is asked every askEvery, however many people look, or after
	// askSoonest if one of them turns to other keyspaces.
	askEvery     = time.Second
	askSoonest   = 200 * time.Millisecond
	measureEvery = 10 * time.Second
	askTimeout   = 4 * time.Second
	// maxWait is how long a look waits. A later answer serves the next.
	maxWait = time.Second
	// trustFor is how long a report is taken to describe the present.
	trustFor = 6 * time.Second
)

// Ask puts a question to a member, which may be the proxy itself.
type Ask func(ctx context.Context, member keyspace.ID, q Question) (Report, error)

// A Tree is what the gathering proxy knows without asking.
type Tree struct {
	Directory keyspace.Directory
	Self      keyspace.ID
	// Members have their IDs, their records and RootGroup.
	Members []Proxy
}

// A Gatherer makes overviews. It is safe for concurrent use.
type Gatherer struct {
	ask Ask

	mu      sync.Mutex
	members map[keyspace.ID]*member
	watched map[keyspace.ID]time.Time // when each keyspace was last looked at
	index   index
	tracker tracker
}

// NewGatherer returns a gatherer that is idle between looks.
func NewGatherer(ask Ask) *Gatherer {
	return &Gatherer{ask: ask, watched: map[keyspace.ID]time.Time{}}
}

// Look asks the members whose reports are old, and waits briefly for them.
func (g *Gatherer) Look(ctx context.Context, t Tree, q Query) Overview {
	o := Overview{Tree: t.Directory.ID(), Self: t.Self}
	g.mu.Lock()
	g.index.follow(t.Directory)
	g.index.choose(&o, q)
	awaited := g.refresh(t.Members, o.Keyspaces)
	g.mu.Unlock()

	ctx, cancel := context.WithTimeout(ctx, maxWait)
	defer cancel()
	for _, done := range awaited {
		select {
		case <-done:
		case <-ctx.Done():
		}
	}

	g.mu.Lock()
	defer g.mu.Unlock()
	g.assemble(&o, t.Members, q)
	return o
}

// refresh starts the questions that are due, and returns those to wait for.
func (g *Gatherer) refresh(proxies []Proxy, shown []Keyspace) (awaited []chan struct{}) {
	now := time.Now()
	wanted := g.watch(shown, now)
	question := Question{Keyspaces: slices.Collect(maps.Keys(g.watched))}
	members := make(map[keyspace.ID]*member, len(proxies))
	for _, p := range proxies {
		m := g.members[p.ID]
		if m == nil {
			m = new(member)
		} else if m.asking.due(now, 2*trustFor) { // nobody has looked for a while
			m.err, m.measures = nil, Measures{}
		}
		members[p.ID] = m
		if m.asking.due(now, askEvery) || m.err == nil && m.lacks(wanted) && m.asking.due(now, askSoonest) {
			g.send(&m.asking, p.ID, question, func(a Report, err error) { m.hear(a, err, time.Now()) })
		}
		if m.err != nil {
			continue // one dead proxy must not slow every look
		}
		if m.measuring.due(now, measureEvery) {
			g.send(&m.measuring, p.ID, Question{Measure: true}, func(a Report, _ error) { m.measures = a.Measures })
		}
		if m.asking.done != nil {
			awaited = append(awaited, m.asking.done)
		}
	}
	g.members = members
	return awaited
}

// watch adds keyspaces to the next questions. Those that were looked at longest
// ago make room.
func (g *Gatherer) watch(shown []Keyspace, now time.Time) (ids []keyspace.ID) {
	for _, k := range shown {
		ids = append(ids, k.ID)
		g.watched[k.ID] = now
	}
	byAge := slices.SortedFunc(maps.Keys(g.watched), func(a, b keyspace.ID) int {
		return g.watched[b].Compare(g.watched[a])
	})
	for i, id := range byAge {
		if i >= MaxAsked || now.Sub(g.watched[id]) > trustFor {
			delete(g.watched, id)
		}
	}
	return ids
}

// send outlives the look that caused it. It calls heard with the lock held.
func (g *Gatherer) send(p *poll, to keyspace.ID, q Question, heard func(Report, error)) {
	p.began, p.done = time.Now(), make(chan struct{})
	go func() {
		ctx, cancel := context.WithTimeout(context.Background(), askTimeout)
		defer cancel()
		report, err := g.ask(ctx, to, q)
		g.mu.Lock()
		defer g.mu.Unlock()
		heard(report, err)
		close(p.done)
		p.done = nil
	}()
}
