package replica

import (
	"cmp"
	"slices"
	"sync/atomic"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
)

// A Directory is this proxy's copy of the tree's directory. It is whole, so
// reading it cannot fail. Only the apply stage changes it.
type Directory struct {
	tree   keyspace.ID
	region string // this proxy's
	roster *roster.Roster
	latest atomic.Pointer[keyspace.State]
	zones  atomic.Int64
	// excluded says that some view is kept to other regions than this proxy's.
	excluded atomic.Bool
}

func newDirectory(tree keyspace.ID, region string, members *roster.Roster) *Directory {
	d := &Directory{tree: tree, region: region, roster: members}
	d.latest.Store(keyspace.Empty(tree))
	return d
}

// ID returns the directory's ID, which is the tree's.
func (d *Directory) ID() keyspace.ID { return d.tree }

// State returns the latest version that the proxy has.
func (d *Directory) State() keyspace.Directory { return keyspace.Directory{State: d.latest.Load()} }

// ZoneCount returns how many zones the directory binds, in views too.
func (d *Directory) ZoneCount() int { return int(d.zones.Load()) }

// Roots returns the members that the operator wants in the root group.
func (d *Directory) Roots() []keyspace.ID {
	roots, _ := d.State().Roots()
	return slices.DeleteFunc(roots, func(id keyspace.ID) bool {
		_, member := d.roster.Get(id)
		return !member
	})
}

// nameOf returns the name of a keyspace or a member, or else its ID.
func (d *Directory) nameOf(id keyspace.ID) string {
	if id == d.tree {
		return "@directory"
	}
	member, _ := d.roster.Get(id)
	admission, _, _ := d.State().Admission(id)
	return cmp.Or(member.Name, admission.Name, id.String())
}
