package keyspace

import (
	"fmt"
	"slices"
	"strings"
)

// maxRegions bounds the regions that a policy names.
const maxRegions = 64

// Regions is a list of region names, joined by commas. The empty list allows all.
type Regions string

// Names returns the regions in the list.
func (r Regions) Names() []string {
	if r == "" {
		return nil
	}
	return strings.Split(string(r), ",")
}

func (r *Regions) set(value string) error {
	if value == "any" {
		*r = ""
		return nil
	}
	names := strings.Split(value, ",")
	if len(names) > maxRegions || slices.Contains(names, "") || slices.Contains(names, "any") || !isWord(value) {
		return fmt.Errorf(
			"regions cannot be %.64q: use any, or up to %d names with commas and no spaces, as in regions=eu,uk",
			value, maxRegions)
	}
	slices.Sort(names)
	*r = Regions(strings.Join(slices.Compact(names), ","))
	return nil
}

// isWord reports whether s is all printable ASCII, without spaces.
func isWord(s string) bool {
	return !strings.ContainsFunc(s, func(r rune) bool { return r <= ' ' || r > '~' })
}
