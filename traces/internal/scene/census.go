package scene

import (
	"fmt"
	"hash/fnv"
	"strings"

	"github.com/miekg/dns"
	"golang.org/x/net/publicsuffix"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/traces/internal/event"
)

// Bounds on a census. Past maxNames keyspaces stop growing, and past maxPairs
// only the proxies that have asked for a keyspace can become dominant.
const (
	maxKeyspaces = 1 << 21
	maxNames     = 1 << 21
	maxPairs     = 1 << 22
)

// Sizes in bytes. An entry is a name and, as in the paper, a 16-byte value.
const (
	HeadSize  = 323
	EntrySize = 48
)

// A census finds the keyspaces of events, and who asks for each the most.
type census struct {
	keyspaces []Keyspace
	// given says that the zones are fixed.
	given        bool
	zones, files map[string]int
	names        map[uint64]struct{}
	asked        map[pair]int64
}

type pair struct{ keyspace, proxy int32 }

func newCensus(zones []Zone) *census {
	c := &census{
		given: len(zones) > 0, zones: map[string]int{}, files: map[string]int{},
		names: map[uint64]struct{}{}, asked: map[pair]int64{},
	}
	for _, z := range zones {
		origin := dns.CanonicalName(z.Origin)
		c.zones[origin] = len(c.keyspaces)
		c.keyspaces = append(c.keyspaces, Keyspace{Name: origin, Size: HeadSize + z.Size})
	}
	return c
}

// count returns the index of an event's keyspace.
func (c *census) count(e event.Event, proxy int) (int, error) {
	i := c.find(e)
	if i == NoKeyspace {
		return i, nil
	}
	if len(c.keyspaces) > maxKeyspaces {
		return i, fmt.Errorf("the log names more than %d zones or files: sample it, or give the zones", maxKeyspaces)
	}
	k, p := &c.keyspaces[i], pair{int32(i), int32(proxy)}
	if c.asked[p] > 0 || len(c.asked) < maxPairs {
		c.asked[p]++
	}
	k.Operations++
	if k.Operations == 1 || c.asked[p] > c.asked[pair{p.keyspace, int32(k.Dominant)}] {
		k.Dominant = proxy
	}
	return i, nil
}

func (c *census) find(e event.Event) int {
	if e.Kind != event.Query {
		i := c.intern(c.files, e.Name, true)
		// A file is as long as the furthest byte that anyone touches.
		end := min(max(e.Offset, 0), keyspace.MaxTreeSize) + min(max(e.Size, 0), keyspace.MaxChangeSize)
		c.keyspaces[i].Size = max(c.keyspaces[i].Size, HeadSize+end)
		return i
	}
	name := strings.ToLower(e.Name)
	if c.given {
		return c.enclosing(name)
	}
	i := c.intern(c.zones, registrable(name), false)
	if known := len(c.names); known < maxNames {
		hash := fnv.New64a()
		hash.Write([]byte(name))
		c.names[hash.Sum64()] = struct{}{}
		c.keyspaces[i].Size += int64(len(c.names)-known) * EntrySize
	}
	return i
}

func (c *census) intern(index map[string]int, name string, file bool) int {
	i, ok := index[name]
	if !ok {
		i, name = len(c.keyspaces), strings.Clone(name)
		index[name] = i
		c.keyspaces = append(c.keyspaces, Keyspace{Name: name, File: file, Size: HeadSize})
	}
	return i
}

// enclosing returns the closest zone that a name is in.
func (c *census) enclosing(name string) int {
	for at, end := 0, false; !end; at, end = dns.NextLabel(name, at) {
		if i, ok := c.zones[name[at:]]; ok {
			return i
		}
	}
	if i, ok := c.zones["."]; ok {
		return i
	}
	return NoKeyspace
}

// registrable returns a name's public suffix and one label more. Logs do not say
// where zones are cut, and this is where most are.
func registrable(name string) string {
	suffix, _ := publicsuffix.PublicSuffix(strings.TrimSuffix(name, "."))
	at, _ := dns.PrevLabel(name, strings.Count(suffix, ".")+2)
	return name[at:]
}

func (c *census) finish(keys func(origin string) int) []Keyspace {
	for i, k := range c.keyspaces {
		if keys != nil && !c.given && !k.File {
			c.keyspaces[i].Size = HeadSize + int64(keys(k.Name))*EntrySize
		}
	}
	return c.keyspaces
}
