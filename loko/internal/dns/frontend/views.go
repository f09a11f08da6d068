package frontend

import (
	"context"
	"log/slog"
	"maps"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/loko-dns/loko/internal/dns/transfer"
	"github.com/loko-dns/loko/internal/format/view"
)

// A zoneSet is the public zones or those of one view, with what secondaries are told of them.
type zoneSet struct {
	zoneTable
	view    view.Name
	primary *transfer.Primary
	// stopNotifying is nil unless the set is a view's, and its primary runs.
	stopNotifying context.CancelFunc
}

func newZoneSet(name view.Name) *zoneSet {
	s := &zoneSet{view: name, primary: transfer.NewPrimary()}
	s.resize(minBuckets)
	return s
}

// A viewRoutes leads a client to the zones of its view. It is immutable.
type viewRoutes struct {
	selector *view.Selector
	sets     map[view.Name]*zoneSet // of the views that have zones here
}

// A viewTable holds the zones of views, and keeps each view's NOTIFY to its own secondaries.
type viewTable struct {
	// routes is nil while no view has a zone here. It is all that queries use.
	routes atomic.Pointer[viewRoutes]

	mu       sync.Mutex
	selector *view.Selector
	sets     map[view.Name]*zoneSet
	rules    transfer.Rules
	log      *slog.Logger
	life     context.Context // nil until secondaries can be answered
	running  sync.WaitGroup
}

// SetViews says which clients are in which view. Call it on the goroutine of [Frontend.Bind].
func (f *Frontend) SetViews(views []view.View) { f.views.setSelector(view.NewSelector(views)) }

func (t *viewTable) setSelector(s *view.Selector) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.selector = s
	t.route()
	for _, set := range t.sets {
		t.configureSet(set)
	}
}

func (t *viewTable) configure(rules transfer.Rules, log *slog.Logger) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.rules, t.log = rules, log
	for _, set := range t.sets {
		t.configureSet(set)
	}
}

func (t *viewTable) configureSet(set *zoneSet) {
	inView := func(secondary netip.Addr, key string) bool { return t.selector.Select(secondary, key) == set.view }
	set.primary.Configure(t.rules.NotifyingOnly(inView), t.log.With("view", set.view))
}

func (t *viewTable) route() {
	if len(t.sets) == 0 {
		t.routes.Store(nil)
		return
	}
	t.routes.Store(&viewRoutes{t.selector, maps.Clone(t.sets)})
}

// open returns a view's zones, of which there may be none yet. Follow it with [viewTable.closeIfEmpty].
func (t *viewTable) open(name view.Name) *zoneSet {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.sets[name] == nil {
		set := newZoneSet(name)
		t.sets[name] = set
		t.configureSet(set)
		t.startNotifying(set)
		t.route()
	}
	return t.sets[name]
}

func (t *viewTable) closeIfEmpty(set *zoneSet) {
	if set.view == view.Public || set.size > 0 {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if set.stopNotifying != nil {
		set.stopNotifying()
	}
	delete(t.sets, set.view)
	t.route()
}

// notify runs the views' primaries until ctx ends.
func (t *viewTable) notify(ctx context.Context) {
	t.mu.Lock()
	t.life = ctx
	for _, set := range t.sets {
		t.startNotifying(set)
	}
	t.mu.Unlock()

	<-ctx.Done()
	t.mu.Lock() // so that none starts during the wait
	defer t.mu.Unlock()
	t.running.Wait()
}

func (t *viewTable) startNotifying(set *zoneSet) {
	if t.life == nil || t.life.Err() != nil {
		return
	}
	ctx, stop := context.WithCancel(t.life)
	set.stopNotifying = stop
	t.running.Go(func() { set.primary.Run(ctx) })
}

// viewZones returns the zones of the client's view, or nil. Any signature must have been verified.
func (r *responder) viewZones() *zoneSet {
	if r.views == nil {
		return nil
	}
	r.received.MarkPrivate() // an outsider's answer is not for everybody either
	var key string
	if r.signer != nil {
		key = r.signer.KeyName()
	}
	return r.views.sets[r.views.selector.Select(r.received.From.Addr(), key)]
}
