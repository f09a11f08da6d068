package members

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/loko-dns/loko/signer/internal/catalog"
)

// Each zone is one letter here, and the catalogs are A and B.
func listing(zones string) catalog.Listing {
	l := catalog.Listing{}
	for zone := range strings.SplitSeq(zones, "") {
		l[zone] = catalog.Member{Label: zone}
	}
	return l
}

func (p plan) String() string {
	keys := func(m map[string]string) string { return strings.Join(slices.Sorted(maps.Keys(m)), "") }
	var rewrites []string
	for zone, s := range p.rewrite {
		rewrites = append(rewrites, zone+map[bool]string{false: ">", true: "?"}[s.unlisted]+s.catalog)
	}
	slices.Sort(rewrites)
	slices.Sort(p.remove)
	return fmt.Sprintf("follow %s, remove %s, clash %s, waiting %d, %s",
		keys(p.follow), strings.Join(p.remove, ""), keys(p.clashes), p.waiting["A"], rewrites)
}

func TestPlan(t *testing.T) {
	own, held := standing{catalog: "A"}, standing{catalog: "A", unlisted: true}
	three := map[string]standing{"a": own, "b": own, "c": own}
	moving := listing("bc")
	moving["a"] = catalog.Member{Label: "a", MovesTo: "B"}
	for name, c := range map[string]struct {
		a, b      catalog.Listing
		standings map[string]standing
		removed   int
		want      string
	}{
		"new, foreign, released, skipped, and a catalog": {
			a: listing("abcsB"), standings: map[string]standing{"b": {}, "c": {released: true}, "d": {}},
			want: "follow a, remove , clash Bb, waiting 0, []",
		},
		"one leaves": {a: listing("ab"), standings: three, want: "follow ab, remove c, clash , waiting 0, []"},
		"most leave": {a: listing("a"), standings: three, want: "follow abc, remove , clash , waiting 2, [b?A c?A]"},
		"the last leaves": {
			a: listing(""), standings: map[string]standing{"a": own}, want: "follow a, remove , clash , waiting 1, [a?A]",
		},
		"most leave step by step": {
			a: listing("ab"), standings: three, removed: 20, want: "follow abc, remove , clash , waiting 1, [c?A]",
		},
		"broken": {b: listing("a"), standings: three, want: "follow abc, remove , clash a, waiting 0, []"},
		"some return": {
			a: listing("ab"), standings: map[string]standing{"a": held, "b": held, "c": held},
			want: "follow abc, remove , clash , waiting 1, [a>A b>A]",
		},
		"marking was cut short": {
			a: listing("a"), standings: map[string]standing{"a": own, "b": own, "c": held},
			want: "follow abc, remove , clash , waiting 2, [b?A]",
		},
		"in two catalogs": {
			a: listing("abc"), b: listing("a"), standings: three, want: "follow abc, remove , clash a, waiting 0, []",
		},
		"handed over by coo": {
			a: moving, b: listing("a"), standings: three, want: "follow abc, remove , clash , waiting 0, [a>B]",
		},
		"coo, but not yet there": {
			a: moving, b: listing(""), standings: three, want: "follow abc, remove , clash , waiting 0, []",
		},
		"left for another": {
			a: listing("bc"), b: listing("a"), standings: three, want: "follow abc, remove , clash , waiting 0, [a>B]",
		},
		"of a catalog that is not followed": {
			a: listing(""), standings: map[string]standing{"a": {catalog: "C"}},
			want: "follow , remove , clash , waiting 0, []",
		},
	} {
		s := situation{
			listings: map[string]catalog.Listing{"A": c.a, "B": c.b}, standings: c.standings,
			skip: func(origin string) bool { return origin == "s" }, removed: map[string]int{"A": c.removed},
		}
		if got := s.plan().String(); got != c.want {
			t.Errorf("%s:\n got %s\nwant %s", name, got, c.want)
		}
	}
}
