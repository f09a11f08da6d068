package overview

import (
	"bytes"
	"cmp"
	"slices"
	"strings"

	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
)

// PageSize is the most keyspaces in an overview.
const PageSize = 25

// An index lists the keyspaces of one version of the directory.
type index struct {
	history  keyspace.Hash
	byName   []listing
	names    map[keyspace.ID]string
	zones    int
	unserved int
}

type listing struct {
	id             keyspace.ID
	name, folded   string
	zone, unserved bool
}

func (x *index) follow(d keyspace.Directory) {
	if x.history == d.History() {
		return
	}
	*x = index{history: d.History(), names: map[keyspace.ID]string{}}
	admissions, _ := d.Admissions() // the directory is whole
	zones, _ := view.AllZones(d)
	origins := make(map[keyspace.ID]string, len(zones))
	for origin, id := range zones {
		origins[id] = origin
	}
	for id, a := range admissions {
		if a.Kind == keyspace.KindProxy {
			continue
		}
		origin, zone := origins[id]
		if zone {
			x.zones++
		}
		unserved := !zone && strings.Contains(a.Name, ".") // a plain keyspace's name has no dot
		if unserved {
			x.unserved++
		}
		name := cmp.Or(origin, a.Name, id.String())
		x.byName = append(x.byName, listing{id, name, strings.ToLower(name), zone, unserved})
		x.names[id] = name
	}
	slices.SortFunc(x.byName, func(a, b listing) int {
		return cmp.Or(cmp.Compare(a.folded, b.folded), bytes.Compare(a.id[:], b.id[:]))
	})
}

// choose gives an overview its counts and its page of keyspaces.
func (x *index) choose(o *Overview, q Query) {
	o.Zones, o.Plain, o.Offset, o.Keyspaces = x.zones, len(x.byName)-x.zones, q.Offset, []Keyspace{}
	o.Unserved = x.unserved
	only, part := q.Keyspace, strings.ToLower(q.Search)
	if id, err := keyspace.ParseID(q.Search); err == nil && only == (keyspace.ID{}) {
		only = id
	}
	for _, l := range x.byName {
		if l.id != only && (only != keyspace.ID{} || !strings.Contains(l.folded, part)) {
			continue
		}
		o.Matched++
		if o.Matched > q.Offset && len(o.Keyspaces) < PageSize {
			o.Keyspaces = append(o.Keyspaces, Keyspace{ID: l.id, Name: l.name, Zone: l.zone, Unserved: l.unserved})
		}
	}
}
