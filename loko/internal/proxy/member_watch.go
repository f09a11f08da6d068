package proxy

import (
	"context"
	"reflect"
	"sync"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

// A memberWatch calls [Config.OnMembers] when the tree's other members change.
type memberWatch struct {
	catalog  *catalog
	identity *identityFile
	notify   func(tree keyspace.ID, others []httpapi.Peer) // may be nil

	mu       sync.Mutex
	reported []httpapi.Peer // nil before the first call
}

func (w *memberWatch) run(ctx context.Context) {
	for ctx.Err() == nil {
		select {
		case <-w.catalog.roster.changed:
		case <-ctx.Done():
		}
		w.report()
	}
}

// report returns once the present members have been reported.
func (w *memberWatch) report() {
	if w.notify == nil {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	others := w.others()
	if !reflect.DeepEqual(others, w.reported) {
		w.reported = others
		w.notify(w.catalog.tree, others)
	}
}

func (w *memberWatch) others() []httpapi.Peer {
	me := w.identity.get()
	others := []httpapi.Peer{}
	for _, member := range w.catalog.roster.all() {
		if member.ID != me.Self {
			others = append(others, httpapi.Peer{ID: member.ID, Member: member.Member})
		}
	}
	if len(others) > 0 || me.Parent == nil {
		return others
	}
	// A proxy that has not caught up yet knows only its parent.
	directory := w.catalog.directory()
	_, admitted, _ := directory.Admission(me.Parent.ID) // the directory is whole
	if admitted || directory.Version() == 0 {
		others = append(others, httpapi.Peer{ID: me.Parent.ID, Member: me.Parent.Member})
	}
	return others
}
