package view

import (
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

// classZone starts the key of a zone in a view, which goes on VIEW/ORIGIN.
const classZone = "w"

func (n Name) zoneKey(origin string) []byte {
	if n == Public {
		return keyspace.Unbind(origin).Key
	}
	return []byte(classZone + string(n) + "/" + origin)
}

// Bind returns the edit that serves a zone from a keyspace, in place of any other.
func (n Name) Bind(origin string, id keyspace.ID) keyspace.Edit {
	return keyspace.Edit{Key: n.zoneKey(origin), Value: id[:]}
}

// Unbind returns the edit that stops serving a zone.
func (n Name) Unbind(origin string) keyspace.Edit {
	return keyspace.Edit{Key: n.zoneKey(origin), Delete: true}
}

// ParseZone is [keyspace.ParseZone] for the zones of views too, whose names it qualifies.
func ParseZone(key, value []byte) (name string, id keyspace.ID, ok bool) {
	rest, inView := strings.CutPrefix(string(key), classZone)
	if !inView {
		origin, id, ok := keyspace.ParseZone(key, value)
		if _, in := Split(origin); in != Public { // it must not pass for a view's
			return "", keyspace.ID{}, false
		}
		return origin, id, ok
	}
	in, origin, _ := strings.Cut(rest, "/")
	if Name(in).Check() != nil || !dns.IsFqdn(origin) {
		return "", keyspace.ID{}, false
	}
	_, id, ok = keyspace.ParseZone(Public.zoneKey(origin), value)
	return Name(in).Qualify(origin), id, ok
}

// ZoneSpan returns the span that [Name.Zone] reads.
func (n Name) ZoneSpan(origin string) keyspace.Span { return keyspace.Key(n.zoneKey(origin)) }

// Zone returns the keyspace that serves a zone of the view, if any does.
func (n Name) Zone(d keyspace.Directory, origin string) (keyspace.ID, bool, error) {
	key := n.zoneKey(origin)
	value, _, err := d.Tree().Get(key)
	_, id, ok := ParseZone(key, value)
	return id, ok, err
}

// Bound is [Name.Zone] for a qualified name, in a whole directory.
func Bound(d keyspace.Directory, qualified string) (keyspace.ID, bool) {
	origin, in := Split(qualified)
	id, ok, _ := in.Zone(d, origin)
	return id, ok
}

// ZonesSpan returns the span that [Name.Zones] reads.
func (n Name) ZonesSpan() keyspace.Span { return keyspace.Prefix(n.zoneKey("")) }

// Zones returns the keyspace of each zone of the view, by origin.
func (n Name) Zones(d keyspace.Directory) (map[string]keyspace.ID, error) {
	qualified, err := collectZones(d, n.ZonesSpan())
	zones := make(map[string]keyspace.ID, len(qualified))
	for name, id := range qualified {
		origin, _ := Split(name)
		zones[origin] = id
	}
	return zones, err
}

// AllZonesSpans returns the spans that [AllZones] reads.
func AllZonesSpans() []keyspace.Span {
	return []keyspace.Span{keyspace.Prefix([]byte(classZone)), keyspace.ZonesSpan()}
}

// AllZones returns the keyspace of every zone, public or not, by qualified name.
func AllZones(d keyspace.Directory) (map[string]keyspace.ID, error) {
	return collectZones(d, AllZonesSpans()...)
}

func collectZones(d keyspace.Directory, spans ...keyspace.Span) (map[string]keyspace.ID, error) {
	zones := map[string]keyspace.ID{}
	for _, span := range spans {
		entries, err := d.Tree().Scan(span)
		if err != nil {
			return nil, err
		}
		for key, value := range entries {
			if name, id, ok := ParseZone(key, value); ok {
				zones[name] = id
			}
		}
	}
	return zones, nil
}

// FindSpans returns the spans that [Name.FindZone] reads for a canonical name.
func (n Name) FindSpans(name string) []keyspace.Span {
	spans := keyspace.ZoneSpans(name)
	if n != Public {
		for _, origin := range ancestors(name) {
			spans = append(spans, n.ZoneSpan(origin))
		}
	}
	return spans
}

// ancestors returns a name and all above it, the root last.
func ancestors(name string) (names []string) {
	for _, start := range dns.Split(name) {
		names = append(names, name[start:])
	}
	return append(names, ".")
}

// A Found is the zone that answers a view's clients: the view's own, or else a public one.
type Found struct {
	Origin   string
	Keyspace keyspace.ID
	In       Name
}

// FindZone is [httpapi.ZoneOf] for the view's clients. Of two zones with one origin, they get the view's.
func (n Name) FindZone(d keyspace.Directory, name string, rrtype uint16) (_ Found, ok bool, err error) {
	if n == Public {
		origin, id, ok, err := httpapi.ZoneOf(d, name, rrtype)
		return Found{origin, id, Public}, ok, err
	}
	origins := ancestors(dns.CanonicalName(name))
	if rrtype == dns.TypeDS { // the name's own zone comes last
		origins = append(origins[1:], origins[0])
	}
	for _, origin := range origins {
		for _, in := range []Name{n, Public} {
			id, ok, err := in.Zone(d, origin)
			if ok || err != nil {
				return Found{origin, id, in}, ok, err
			}
		}
	}
	return Found{}, false, nil
}
