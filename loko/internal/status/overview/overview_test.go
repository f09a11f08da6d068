package overview

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

var root, east, west, routes = keyspace.ID{1}, keyspace.ID{2}, keyspace.ID{3}, keyspace.ID{4}

// A rig stands in for a root and two children. Its time is synctest's.
type rig struct {
	*Gatherer
	t     *testing.T
	tree  Tree
	began time.Time

	state  sync.Mutex
	asked  int
	host   keyspace.ID // of routes
	faults map[keyspace.ID]error
}

var errHang = errors.New("never answers")

func runRig(t *testing.T, edits []keyspace.Edit, test func(*testing.T, *rig)) {
	directory := signed(t, append(edits, keyspace.Admit(routes, keyspace.Admission{Kind: keyspace.KindData, Name: "routes"}))...)
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, began: time.Now(), host: root, faults: map[keyspace.ID]error{}}
		r.tree = Tree{Directory: keyspace.Directory{State: directory}, Self: root, Members: []Proxy{{ID: root}, {ID: east}, {ID: west}}}
		r.Gatherer = NewGatherer(r.answer)
		test(t, r)
		time.Sleep(askTimeout)
	})
}

func (r *rig) answer(ctx context.Context, id keyspace.ID, q Question) (Report, error) {
	r.state.Lock()
	r.asked++
	host, fault := r.host, r.faults[id]
	r.state.Unlock()
	if errors.Is(fault, errHang) {
		<-ctx.Done()
	}
	age := time.Since(r.began)
	a := Report{
		Vitals: Vitals{Leased: true}, Path: []keyspace.ID{root, id}, Holdings: map[keyspace.ID]Holding{},
		Clock: age, Counters: map[string]uint64{"dns_queries": uint64(50 * age.Seconds())},
	}
	if id == root {
		a.Root, a.Path, a.Children = true, a.Path[:1], []keyspace.ID{east, west}
	}
	if host != root && (id == root || id == host) {
		a.Moved = []keyspace.ID{routes}
	}
	for _, k := range q.Keyspaces {
		a.Holdings[k] = Holding{Edition: Edition{Version: 1}, Hosted: id == host}
	}
	return a, fault
}

func (r *rig) change(f func()) {
	synctest.Wait()
	r.state.Lock()
	defer r.state.Unlock()
	f()
}

func (r *rig) lookAfter(pause time.Duration, q Query) Overview {
	time.Sleep(pause)
	return r.Look(r.t.Context(), r.tree, q)
}

func TestAsksOnlyWhileSomebodyLooks(t *testing.T) {
	runRig(t, nil, func(t *testing.T, r *rig) {
		for range 100 {
			r.lookAfter(askEvery/200, Query{})
		}
		time.Sleep(time.Hour)
		r.change(func() {
			if r.asked != 6 {
				t.Errorf("%d questions, want one of each kind to each of 3 members", r.asked)
			}
		})
		if rates := r.lookAfter(0, Query{}).Proxies[0].Last.Rates; rates != nil {
			t.Errorf("the mean of an hour passes for the present rate: %v", rates)
		}
		if rates := r.lookAfter(2*time.Second, Query{}).Proxies[0].Last.Rates; rates == nil || rates.Queries != 50 {
			t.Errorf("rates are %v, want 50 queries a second", rates)
		}
	})
}

func TestMembersThatDoNotAnswer(t *testing.T) {
	runRig(t, nil, func(t *testing.T, r *rig) {
		r.change(func() { r.faults[west] = ErrEarlier })
		if p := r.lookAfter(0, Query{}).Proxies[2]; p.Contact != Earlier || p.Parent != root || p.Last != nil {
			t.Errorf("an earlier release shows as %+v", p)
		}
		r.change(func() { r.faults[east], r.host = errHang, east })
		r.lookAfter(askEvery, Query{})
		o := r.lookAfter(askTimeout, Query{})
		if p := o.Proxies[1]; p.Contact != Silent || p.Error == "" || p.Last.AgeMillis != 6000 || p.Last.Rates != nil {
			t.Errorf("a silent member shows as %+v, %+v", p, p.Last)
		}
		if k := o.Keyspaces[0]; k.Asked != 1 || k.Host != (keyspace.ID{}) {
			t.Errorf("a keyspace with a silent host shows as %+v", k)
		}
	})
}

func TestMoves(t *testing.T) {
	runRig(t, nil, func(t *testing.T, r *rig) {
		var o Overview
		for _, host := range []keyspace.ID{east, east, root, west, east} {
			r.change(func() { r.host = host })
			if o = r.lookAfter(time.Minute, Query{}); o.Keyspaces[0].Host != host {
				t.Errorf("the host is %s, want %s", o.Keyspaces[0].Host, host)
			}
		}
		// Where it was before the first look is unknown.
		want := [][2]keyspace.ID{{west, east}, {root, west}, {east, root}}
		if len(o.Moves) != len(want) {
			t.Fatalf("moves: %v", o.Moves)
		}
		for i, m := range o.Moves {
			if [2]keyspace.ID{m.From, m.To} != want[i] || m.Name != "routes" || m.Before.Sub(m.After) != time.Minute {
				t.Errorf("move %d is %+v", i, m)
			}
		}
		if moves := r.lookAfter(0, Query{Proxy: west}).Moves; len(moves) != 2 {
			t.Errorf("the west has %d moves, want 2", len(moves))
		}
	})
}

func TestManyKeyspaces(t *testing.T) {
	var edits []keyspace.Edit
	for i := range 10_000 {
		id, origin := keyspace.ID{9, byte(i >> 8), byte(i)}, fmt.Sprintf("z%04d.example.", i)
		edits = append(edits, keyspace.Admit(id, keyspace.Admission{Kind: keyspace.KindData, Name: origin}), keyspace.Bind(origin, id))
	}
	runRig(t, edits, func(t *testing.T, r *rig) {
		for offset := 0; offset < 1000; offset += PageSize {
			o := r.lookAfter(askSoonest, Query{Search: "Z7", Offset: offset})
			if k := o.Keyspaces[0]; o.Zones != 10_000 || o.Plain != 1 || o.Matched != 1000 || len(o.Keyspaces) != PageSize ||
				k.Name != fmt.Sprintf("z7%03d.example.", offset) || k.Held != 3 {
				t.Fatalf("at %d: %d zones, %d matched, first %+v", offset, o.Zones, o.Matched, k)
			}
		}
		if len(r.watched) != MaxAsked {
			t.Errorf("a question names %d keyspaces, want %d", len(r.watched), MaxAsked)
		}
	})
}
