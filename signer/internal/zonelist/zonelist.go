// Package zonelist keeps a running signer's list of the tree's zones, for tasks that go round them.
package zonelist

import (
	"context"
	"maps"
	"slices"

	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
)

// Fresh is the level at which tasks look for work. What they then change, they read again.
var Fresh = keyspace.Level{Kind: keyspace.Fresh}

// A List is the zones of one version of the directory. The zero List has none. It is for one goroutine.
type List struct {
	// Everywhere asks for the zones of all views too, by qualified name. Otherwise they are those of the client's view.
	Everywhere bool
	Zones      map[string]keyspace.ID // replaced, never changed

	history keyspace.Hash
	waiting []string // for their turn
}

// Refresh brings the list up to date. It reads only the directory's head, unless that has changed.
func (l *List) Refresh(ctx context.Context, c *client.Client) (changed bool, _ error) {
	directory, err := c.Directory(ctx, Fresh)
	if err != nil || directory.History() == l.history {
		return false, err
	}
	in := view.Name(c.View())
	spans, read := []keyspace.Span{in.ZonesSpan()}, in.Zones
	if l.Everywhere {
		spans, read = view.AllZonesSpans(), view.AllZones
	}
	if directory, err = c.Directory(ctx, commit.Linearizable, spans...); err != nil {
		return false, err
	}
	zones, err := read(directory)
	if err != nil {
		return false, err
	}
	l.Zones = zones
	l.history = directory.History()
	return true, nil
}

// Next returns up to n zones. Each has one turn before any has another.
func (l *List) Next(n int) []string {
	if len(l.waiting) == 0 {
		l.waiting = slices.Collect(maps.Keys(l.Zones))
	}
	n = min(n, len(l.waiting))
	next := l.waiting[:n:n]
	l.waiting = l.waiting[n:]
	return slices.DeleteFunc(next, func(origin string) bool { return !l.Has(origin) })
}

// Due returns the [List.Next] n zones, and all that are new to a task.
func (l *List) Due(n int, isNew func(origin string) bool) []string {
	due := slices.DeleteFunc(l.Next(n), isNew)
	for origin := range l.Zones {
		if isNew(origin) {
			due = append(due, origin)
		}
	}
	return due
}

// Has reports whether the tree serves a zone.
func (l *List) Has(origin string) bool {
	_, ok := l.Zones[origin]
	return ok
}
