package engine

import (
	"fmt"
	"io"
	"slices"

	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/store"
	"github.com/loko-dns/loko/overlay"
)

// How many heads a snapshot carries beyond those that the neighbour needs itself.
// They are for its clients' pins. One that is fetched on demand has a reader waiting.
const (
	headsEverywhere = 4096
	headsOnDemand   = 256
)

// A Fork is news of a keyspace's branches.
type Fork = overlay.Fork[*keyspace.State]

func (e *Engine) reportFork(f Fork) {
	e.config.Forked(f)
	if f.Kind != overlay.ForkLeft || keyspace.ID(f.Object) != e.config.Tree {
		return
	}
	lost, kept := keyspace.Directory{State: f.Lost}, keyspace.Directory{State: f.Kept}
	var stranded []*keyspace.State
	admissions, _ := lost.Admissions() // both are whole
	for id, a := range admissions {
		_, admitted, _ := kept.Admission(id)
		if held := e.Held(id); !admitted && a.Kind == keyspace.KindData && held.Version() > 0 {
			stranded = append(stranded, held)
		}
	}
	e.config.Stranded(lost, stranded)
}

// A lineageCodec sends each snapshot with the heads that led to it.
type lineageCodec struct{ codec }

func (c lineageCodec) WriteLineage(w io.Writer, s *keyspace.State, since uint64, unsaved []overlay.Step[update]) error {
	q := store.LineageQuery{Since: since, AtLeast: headsOnDemand, Unsaved: linksOf(unsaved)}
	if c.engine.objects.Describe(s).Everywhere {
		q.AtLeast = headsEverywhere
	}
	// If the disk fails, the neighbour does with fewer heads, and logs that.
	chain, _ := c.engine.config.Lineage(s.Head(), q)
	_, err := w.Write(chain.Append(nil))
	return err
}

func (lineageCodec) ReadLineage(r io.Reader, s *keyspace.State) ([]overlay.Step[update], error) {
	chain, err := lineage.Read(r, s.ID())
	if err != nil {
		return nil, err
	}
	if len(chain) > 0 && chain[0].Head.History() != s.History() {
		return nil, fmt.Errorf("%w: the heads do not lead to the snapshot", keyspace.ErrForged)
	}
	steps := make([]overlay.Step[update], len(chain))
	for i := range chain {
		steps[i] = overlay.Step[update]{From: parentOf(chain[i].Head), Update: update{link: &chain[i]}}
	}
	slices.Reverse(steps)
	return steps, nil
}

func parentOf(h keyspace.Head) overlay.Version {
	return overlay.Version{Number: h.Version - 1, History: overlay.Hash(h.Previous)}
}

func linksOf(steps []overlay.Step[update]) (links []lineage.Link) {
	for _, s := range steps {
		if s.Update.link != nil {
			links = append(links, *s.Update.link)
		} else {
			links = append(links, lineage.LinkOf(s.Update.change))
		}
	}
	return links
}
