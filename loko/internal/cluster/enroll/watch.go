package enroll

import (
	"context"
	"reflect"
	"slices"
	"sync"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/identity"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
	"github.com/loko-dns/loko/loko/internal/replica"
)

// A Watch tells the program that runs the proxy when the tree's other members change.
type Watch struct {
	Directory *replica.Directory
	Roster    *roster.Roster
	Identity  *identity.File
	Notify    func(tree keyspace.ID, others []httpapi.Peer) // may be nil

	mu       sync.Mutex
	reported []httpapi.Peer // nil before the first call
}

// Run reports each change until ctx ends.
func (w *Watch) Run(ctx context.Context) {
	for ctx.Err() == nil {
		select {
		case <-w.Roster.Changed():
		case <-ctx.Done():
		}
		w.Report()
	}
}

// Report returns once the present members have been reported.
func (w *Watch) Report() {
	if w.Notify == nil {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	others := w.others()
	if !reflect.DeepEqual(others, w.reported) {
		w.reported = others
		w.Notify(w.Directory.ID(), others)
	}
}

func (w *Watch) others() []httpapi.Peer {
	me := w.Identity.Get()
	members := append([]httpapi.Peer{}, w.Roster.List()...) // never nil, so that the first report is made
	others := slices.DeleteFunc(members, func(p httpapi.Peer) bool { return p.ID == me.Self })
	if len(others) > 0 || me.Parent == nil {
		return others
	}
	// A proxy that has not caught up yet knows only its parent.
	directory := w.Directory.State()
	_, admitted, _ := directory.Admission(me.Parent.ID) // the directory is whole
	if admitted || directory.Version() == 0 {
		others = append(others, httpapi.Peer{ID: me.Parent.ID, Member: me.Parent.Member})
	}
	return others
}
