package update

import (
	"fmt"
	"time"

	"github.com/loko-dns/loko/internal/edit/grant"
)

// A Grant lets a TSIG key change some records.
type Grant struct {
	// Key is the name of the key.
	Key string `toml:"key"`
	// Names are complete. The label "*" stands for one or more labels, "**" for
	// any number, and `\*` for the label of a wildcard record.
	Names []string `toml:"names"`
	// Types defaults to all but SOA, NS, DS and DNAME, which can hand a name and
	// all below it to somebody else. "ANY" is all.
	Types []string `toml:"types"`
	// ReplyWithin, unless it is zero, is how long the key's updates wait for every edge. After
	// that the reply comes once the change is durable at the root. It holds for all the key's grants.
	ReplyWithin time.Duration `toml:"reply-within"`
}

// A Policy says what each key may change. The zero Policy allows nothing.
type Policy struct {
	rules       map[string]grant.Rules
	replyWithin map[string]time.Duration
}

// Add adds a grant for the key with a canonical name.
func (p *Policy) Add(key string, g Grant) error {
	rule, err := grant.NewRule(g.Names, g.Types)
	if err != nil {
		return err
	}
	if p.rules == nil {
		p.rules = map[string]grant.Rules{}
		p.replyWithin = map[string]time.Duration{}
	}
	switch earlier := p.replyWithin[key]; {
	case g.ReplyWithin == 0:
	case g.ReplyWithin < time.Millisecond: // TOML takes a bare number for nanoseconds
		return fmt.Errorf(`reply-within is %v: give a time such as "300ms"`, g.ReplyWithin)
	case earlier != 0 && earlier != g.ReplyWithin:
		return fmt.Errorf("reply-within is %v, but %v in another grant of the key: give it once", g.ReplyWithin, earlier)
	default:
		p.replyWithin[key] = g.ReplyWithin
	}
	p.rules[key] = append(p.rules[key], rule)
	return nil
}

// Rules returns what a key may change.
func (p *Policy) Rules(key string) grant.Rules { return p.rules[key] }

// ReplyWithin returns a key's [Grant.ReplyWithin].
func (p *Policy) ReplyWithin(key string) time.Duration { return p.replyWithin[key] }

// HasReplyWithin reports whether any key has one.
func (p *Policy) HasReplyWithin() bool { return len(p.replyWithin) > 0 }

// allows reports whether a key may change an RRset, or for ANY, some RRset at the name.
func (p *Policy) allows(key, name string, rrtype uint16) bool {
	return p.rules[key].Allow(name, rrtype)
}
