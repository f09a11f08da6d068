package frontend

import (
	"sync"
	"sync/atomic"

	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/dns/kvzone"
)

// kvCopies lets queries under the key-value zone find any keyspace by its ID.
// Only Publish adds to it, so no query can make it grow.
type kvCopies struct {
	zone      *kvzone.Zone
	directory func() keyspace.Directory
	byID      sync.Map // of *kvCopy
}

// A kvCopy is a keyspace that the proxy holds. Its versions have no index.
type kvCopy struct {
	replica *replica
	served  atomic.Pointer[zoneVersion]
	// listedIn is the root of a directory that was found to admit the keyspace, and in no view.
	listedIn atomic.Pointer[keyspace.Hash]
}

// ServeKV turns on the key-value zone. Call it before anything is published or answered.
func (f *Frontend) ServeKV(z *kvzone.Zone, directory func() keyspace.Directory) {
	f.kv = &kvCopies{zone: z, directory: directory}
}

// get returns nil if no copy is held.
func (t *kvCopies) get(id keyspace.ID) *kvCopy {
	stored, _ := t.byID.Load(id)
	c, _ := stored.(*kvCopy)
	return c
}

// noCopy is the version of a keyspace that is not held.
var noCopy = new(zoneVersion)

func (c *kvCopy) version() *zoneVersion {
	if c == nil {
		return noCopy
	}
	return c.served.Load()
}

func (t *kvCopies) publish(r *replica) {
	if r.held.State == nil {
		t.byID.Delete(r.id)
		return
	}
	c := t.get(r.id)
	v := &zoneVersion{Copy: r.held, withheld: true}
	if !r.held.State.Private() {
		v = withPolicy(c.version(), r.held)
	}
	if c != nil {
		c.served.Store(v)
		return
	}
	c = &kvCopy{replica: r}
	c.served.Store(v)
	t.byID.Store(r.id, c)
}

// listing returns what the directory says of a keyspace, whose copy may be nil.
func (t *kvCopies) listing(id keyspace.ID, c *kvCopy) (admitted, inView bool) {
	directory := t.directory()
	root := directory.Tree().Root()
	if c != nil {
		if known := c.listedIn.Load(); known != nil && *known == root {
			return true, false
		}
	}
	admission, admitted, _ := directory.Admission(id) // the directory is whole
	admitted = admitted || id == directory.ID()
	_, in := view.Split(admission.Name)
	if c != nil && admitted && in == view.Public {
		c.listedIn.Store(new(root))
	}
	return admitted, in != view.Public
}
