package dns

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/dns/frontend"
	"github.com/loko-dns/loko/loko/internal/dns/question"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
	"github.com/loko-dns/loko/overlay"
)

// queryPatience is how long a DNS query waits before the policy cut-off applies.
const queryPatience = 500 * time.Millisecond

// A source gives the frontend its reads.
type source struct {
	engine    *engine.Engine
	directory func() keyspace.Directory

	// DNS clients carry no stamp, so the proxy keeps one for them all.
	mu    sync.Mutex
	stamp overlay.Stamp
}

func (*source) Now() time.Duration { return clock.Now() }

func (s *source) Lease() time.Duration { return s.engine.Lease() }

func (s *source) Read(
	id keyspace.ID, level keyspace.Level, q question.Question, queries int, done func(*keyspace.State, error),
) {
	read := engine.Read{Keyspace: id, Level: level, After: s.advance(overlay.Stamp{}), Clients: queries}
	if q != question.All && s.engine.Held(id).Version() == 0 {
		go func() { done(s.readExcerpt(read, q)) }()
	} else {
		go func() { done(s.read(read)) }()
	}
}

// readExcerpt learns the policy from a fresh excerpt, and asks again if that demands more.
func (s *source) readExcerpt(read engine.Read, q question.Question) (*keyspace.State, error) {
	at := func(kind keyspace.LevelKind) (*keyspace.State, error) {
		ctx, cancel := context.WithTimeout(context.Background(), queryPatience)
		defer cancel()
		read.Level = keyspace.Level{Kind: kind}
		state, stamp, err := s.engine.ReadExcerpt(ctx, read, string(q))
		s.advance(stamp)
		return state, err
	}
	state, err := at(keyspace.Fresh)
	if err != nil || s.withheld(state) || strictest(state).Kind >= keyspace.Fresh {
		return state, err
	}
	if s.engine.Held(read.Keyspace).Version() > 0 { // a small keyspace has come whole
		read.Level = strictest(state)
		return s.read(read)
	}
	return at(keyspace.Linearizable)
}

func (s *source) read(read engine.Read) (*keyspace.State, error) {
	if held := s.engine.Held(read.Keyspace); held.Version() == 0 || s.withheld(held) {
		// Queries that will be refused must not count as demand.
		bound := frontend.RefusalAge
		if held.Version() == 0 {
			bound = 0
		}
		ctx, cancel := context.WithTimeout(context.Background(), queryPatience)
		defer cancel()
		held, err := s.engine.Peek(ctx, read.Keyspace, bound)
		if err != nil || s.withheld(held) {
			return held, err
		}
		// Which rule each query falls under was not known, so all get the strictest.
		read.Level = strictest(held)
		if bound == 0 && read.Level.Kind >= keyspace.Fresh {
			return held, nil
		}
	}
	ctx, cancel := context.WithTimeout(context.Background(), queryPatience)
	defer cancel()
	state, stamp, err := s.engine.Read(ctx, read)
	s.advance(stamp)
	return state, err
}

// withheld reports whether a keyspace's queries are refused.
func (s *source) withheld(state *keyspace.State) bool {
	return state.Private() && view.Of(s.directory(), state.ID()) == view.Public
}

func strictest(s *keyspace.State) keyspace.Level {
	policy, _ := s.Policy() // an excerpt has it too
	level := policy.Level
	for _, rule := range policy.Rules() {
		if cmp.Or(cmp.Compare(rule.Level.Kind, level.Kind), cmp.Compare(rule.Level.Bound, level.Bound)) < 0 {
			level = rule.Level
		}
	}
	return level
}

// advance returns the later of a stamp and the one that is kept, and keeps it.
func (s *source) advance(stamp overlay.Stamp) overlay.Stamp {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stamp.Compare(stamp) < 0 {
		s.stamp = stamp
	}
	return s.stamp
}
