package bindimport

import (
	"cmp"
	"path"
	"slices"
	"strings"

	"github.com/loko-dns/loko/internal/dnsdata/tsig"
)

// A zone is a primary or a secondary zone in one of BIND's views.
type zone struct {
	name string // by canonicalName
	view *bindView
	// definition is the statement, or the one that its in-view refers to.
	statement, definition *statement
	scope                 scope
	file                  string // BIND's; empty for a secondary

	views  []*view // nil if it is public
	shared bool    // it is the public zone of this name, which has its own entry
	copy   string  // of the file, in our folder; empty if there is none
}

// resolverZones are what distributions ship for BIND's recursion (RFC 6303), and resolverFiles likewise.
var (
	resolverZones = []string{
		"localhost.", "localhost.localdomain.", "127.in-addr.arpa.", "0.0.127.in-addr.arpa.", "1.0.0.127.in-addr.arpa.",
		"0.in-addr.arpa.", "255.in-addr.arpa.", "1." + strings.Repeat("0.", 31) + "ip6.arpa.",
	}
	resolverFiles = []string{"db.empty", "named.empty"}
)

func readZones(src *source, views []*bindView) (zones []*zone) {
	defined := map[[2]string]*zone{} // by view and name
	for _, v := range views {
		for _, s := range cmp.Or(v.statement, src.Top).All("zone") {
			name, ok := canonicalName(s.Word(1))
			key := [2]string{v.statement.Word(1), name}
			if !ok || s.Blocks == nil {
				src.fail(s.Errorf(`write zone "NAME" { ... };`))
			} else if defined[key] != nil && isClassIN(s) {
				src.fail(s.Errorf("zone %s is defined twice: keep one", name))
			}
			src.open(s)
			z := &zone{name: name, view: v, statement: s, definition: s, scope: scope{s, v.statement, src.options}}
			if other := src.get(scope{s}, "in-view"); other != nil {
				original := defined[[2]string{other.Word(1), name}]
				if original == nil {
					src.leaveOut(s, "so is the zone that it refers to")
					continue
				}
				z.definition, z.scope = original.definition, original.scope
			}
			if z.readType(src) {
				defined[key] = z
				zones = append(zones, z)
			}
		}
	}
	return zones
}

// readType reports whether the zone is of a kind that LOKO serves.
func (z *zone) readType(src *source) bool {
	kind := src.get(scope{z.definition}, "type").Keyword(1)
	file := src.get(scope{z.definition}, "file").Word(1) // a secondary's is only a cache
	switch {
	case !isClassIN(z.statement):
		src.leaveOut(z.statement, "LOKO serves only class IN")
	case z.statement.All("template") != nil: // which may restrict it
		src.leaveOut(z.statement, "templates are not read: write their settings in the zone, and import again")
	case kind == "secondary" || kind == "slave":
		return true
	case kind == "":
		src.fail(z.statement.Errorf("this zone has no type"))
	case kind != "primary" && kind != "master":
		src.leaveOut(z.statement, "type %.20s is for a resolver, which LOKO is not: keep one if you need it", kind)
	case slices.Contains(resolverZones, z.name) || slices.Contains(resolverFiles, path.Base(file)):
		src.leaveOut(z.statement, "it is one of a resolver's stock zones, so nothing is needed")
	case file == "":
		src.leaveOut(z.statement, "it has no file: follow it from BIND, or `loko apply` its AXFR")
	default:
		z.file = src.Path(file)
		return true
	}
	return false
}

// nameEscapes are for the characters that mean something in a rule or a grant.
var nameEscapes = strings.NewReplacer(`\\`, `\\`, `\ `, `\032`, "*", `\042`, ",", `\044`, ":", `\058`, "=", `\061`)

// canonicalName returns a name as absolute, in lower case, and safe to put in a rule.
func canonicalName(text string) (string, bool) {
	name, ok := tsig.CanonicalName(text)
	return nameEscapes.Replace(name), ok
}
