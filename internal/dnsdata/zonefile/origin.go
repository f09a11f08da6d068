package zonefile

import (
	"cmp"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/miekg/dns"
)

// A zoneOrigin is the name of the zone that a file holds.
type zoneOrigin struct {
	name string
	// falseRoot is set for an export that says "$ORIGIN ." and means its zone.
	falseRoot bool
}

// findOrigin determines the zone's name before any record is read, since records
// with relative names may come before the SOA.
func findOrigin(src *source, typed string) (zoneOrigin, error) {
	s := survey{report: newReport(src.path)}
	w := walker{report: s.report, visit: s.visit}
	w.walk(src, scope{origin: "."})

	name := cmp.Or(s.apex, s.directive, originOfFile(src.path))
	if s.rootSOA {
		name = cmp.Or(s.apex, originOfFile(src.path), ".")
	}
	if typed != "" {
		var err error
		if name, err = Name(typed); err != nil {
			return zoneOrigin{}, fmt.Errorf("--origin: %w", err)
		}
	}
	if name == "" {
		s.report.stopped = false
		s.report.fail(position{}, fmt.Errorf(
			"the file does not say which zone it holds: give --origin %s, or make $ORIGIN %[1]s. its first line",
			cmp.Or(s.hint, "example.com")))
		return zoneOrigin{}, s.report.err()
	}
	return zoneOrigin{strings.ToLower(name), s.rootSOA && name != "."}, nil
}

// A survey reads as far as the SOA, for signs of the zone's name. Mistakes are
// left for the reader to report.
type survey struct {
	report    *report
	apex      string // the SOA's owner, if that is known without the zone's name
	directive string // the first $ORIGIN
	rootSOA   bool   // the SOA is at "@" under "$ORIGIN .", so the first NS decides
	hint      string // the shortest absolute owner, to suggest

	anchored bool   // a $ORIGIN has been seen
	owner    string // the last one, as written
}

func (v *survey) visit(s *scope, _ position, e entry) error {
	words := e.words
	if strings.EqualFold(words[0], "$ORIGIN") && len(words) == 2 {
		if name, err := resolveName(words[1], s.origin); err == nil {
			s.origin, v.anchored = name, true
			if name != "." {
				v.directive = cmp.Or(v.directive, name)
			}
		}
	}
	if words[0][0] == '$' {
		return nil
	}
	if !e.indented {
		v.owner, words = words[0], words[1:]
		s.owner = v.resolve(s)
	}
	switch h, _, _ := parseHeader(words); {
	case h.rrtype == dns.TypeSOA && s.owner == "." && v.owner == "@":
		v.rootSOA = true
	case h.rrtype == dns.TypeSOA && v.owner == "" && v.anchored:
		v.apex, v.report.stopped = s.origin, true
	case h.rrtype == dns.TypeSOA, h.rrtype == dns.TypeNS && v.rootSOA:
		v.apex, v.report.stopped = s.owner, true
	case h.rrtype != dns.TypeNone && dns.IsFqdn(v.owner) && (v.hint == "" || len(v.owner) <= len(v.hint)):
		v.hint = strings.TrimSuffix(s.owner, ".")
	}
	return nil
}

// resolve returns the last owner in full, or "" if that takes the zone's name.
// An owner with a dot in it or equal to $ORIGIN can hold an SOA only if it
// lacks its final dot.
func (v *survey) resolve(s *scope) string {
	origin := s.origin
	switch {
	case !v.anchored && !strings.Contains(v.owner, "."):
		return ""
	case spellsOut(v.owner, origin):
		origin = "."
	}
	name, _ := resolveName(v.owner, origin)
	return name
}

// originOfFile returns the zone that a file is named after, or "".
func originOfFile(path string) string {
	name, marked := strings.CutPrefix(strings.ToLower(filepath.Base(path)), "db.")
	name = strings.TrimSuffix(name, ".txt")
	for _, suffix := range []string{".zone.signed", ".zone", ".dns", ".db", ".hosts"} {
		if stem, ok := strings.CutSuffix(name, suffix); ok {
			name, marked = stem, true
			break
		}
	}
	if marked && name == "root" {
		return "."
	}
	name = strings.TrimSuffix(name, ".")
	// By custom db.192.0.2 holds a reverse zone, but it does not spell its name.
	numeric := strings.Trim(name[strings.LastIndexByte(name, '.')+1:], "0123456789") == ""
	if numeric || !marked && !endsWithTLD(name) {
		return ""
	}
	origin, _ := Name(name)
	return origin
}
