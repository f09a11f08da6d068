package update

import (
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
type Policy struct{ rules map[string]grant.Rules }

// Add adds a grant for the key with a canonical name.
func (p *Policy) Add(key string, g Grant) error {
	rule, err := grant.NewRule(g.Names, g.Types)
	if err != nil {
		return err
	}
	if p.rules == nil {
		p.rules = make(map[string]grant.Rules)
	}
	p.rules[key] = append(p.rules[key], rule)
	return nil
}

// allows reports whether a key may change an RRset, or for ANY, some RRset at the name.
func (p *Policy) allows(key, name string, rrtype uint16) bool {
	return p.rules[key].Allow(name, rrtype)
}
