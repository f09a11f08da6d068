package members

import (
	"maps"
	"slices"

	"github.com/loko-dns/loko/signer/internal/catalog"
)

// fewRemovals in quick succession are no sudden loss, even in a small catalog.
const fewRemovals = 10

// A situation is all that decides what to do about members.
type situation struct {
	// listings has each followed catalog. One that is broken, or has not come yet, is nil.
	listings map[string]catalog.Listing
	// standings has the tree's zones.
	standings map[string]standing
	// skip reports whether a zone is to be left alone for now.
	skip func(origin string) bool
	// removed is how many members each catalog has lost of late.
	removed map[string]int
}

// A plan is what to do.
type plan struct {
	follow  map[string]string // zones, and their catalogs
	rewrite map[string]standing
	remove  []string
	// waiting counts each catalog's members whose removal waits for the operator.
	waiting map[string]int
	// clashes has the listed zones that the tree has from elsewhere, and a catalog that lists each.
	clashes map[string]string
}

func (s situation) plan() plan {
	p := plan{
		follow: map[string]string{}, rewrite: map[string]standing{},
		waiting: map[string]int{}, clashes: map[string]string{},
	}
	for _, name := range slices.Sorted(maps.Keys(s.listings)) {
		s.planOwned(&p, name)
	}
	for _, name := range slices.Sorted(maps.Keys(s.listings)) {
		s.planListed(&p, name)
	}
	return p
}

// planOwned decides for the zones that a catalog has brought in.
func (s situation) planOwned(p *plan, name string) {
	var leaving []string
	owned := 0
	for origin, now := range s.standings {
		if now.catalog != name || s.skip(origin) {
			continue
		}
		owned++
		p.follow[origin] = name
		switch next := s.nextCatalog(origin, name); {
		case s.listings[name] != nil && next != "":
			if wanted := (standing{catalog: next}); wanted != now {
				p.rewrite[origin] = wanted
			}
		case now.unlisted:
			p.waiting[name]++
		case s.listings[name] != nil:
			leaving = append(leaving, origin)
		}
	}
	hold := p.waiting[name] > 0 || s.isSudden(name, len(leaving), owned)
	for _, origin := range leaving {
		if hold {
			p.rewrite[origin] = standing{catalog: name, unlisted: true}
			p.waiting[name]++
		} else {
			p.remove = append(p.remove, origin)
			delete(p.follow, origin)
		}
	}
}

// isSudden reports whether a catalog loses most of its members, at once or in several steps.
func (s situation) isSudden(name string, leaving, owned int) bool {
	lately := s.removed[name]
	return 2*leaving > owned || leaving+lately > max(fewRemovals, (owned+lately)/2)
}

// nextCatalog returns the catalog that a member is to have, or "" if none lists it.
func (s situation) nextCatalog(origin, present string) string {
	if m, listed := s.listings[present][origin]; listed {
		if _, arrived := s.listings[m.MovesTo][origin]; arrived {
			return m.MovesTo
		}
		return present
	}
	// Another would bring it back as soon as it was removed, so spare it the gap.
	for _, name := range slices.Sorted(maps.Keys(s.listings)) {
		if _, listed := s.listings[name][origin]; listed {
			return name
		}
	}
	return ""
}

// planListed decides for the zones that a catalog lists, and has not brought in.
func (s situation) planListed(p *plan, name string) {
	for origin := range s.listings[name] {
		now, exists := s.standings[origin]
		_, isCatalog := s.listings[origin]
		switch {
		case s.skip(origin), now.released, p.follow[origin] == name, p.rewrite[origin].catalog == name:
		case exists, isCatalog, p.follow[origin] != "":
			p.clashes[origin] = name
		default:
			p.follow[origin] = name
		}
	}
}
