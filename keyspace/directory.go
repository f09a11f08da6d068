package keyspace

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"
)

// A Directory is the operator's keyspace. It says which keyspaces the tree
// accepts, and which of them serves each zone. Its ID names the tree.
//
// Origins and names are absolute, in lower case, and escaped as in a zone file.
type Directory struct{ *State }

// An AdmissionKind says what a keyspace is admitted for.
type AdmissionKind string

const (
	// KindData is an owner's keyspace.
	KindData AdmissionKind = "data"
	// KindProxy is a proxy's own keyspace, which holds its [Member]. Its working
	// key is the key by which other proxies know it.
	KindProxy AdmissionKind = "proxy"
)

// An Admission lets a keyspace into the tree.
type Admission struct {
	Kind AdmissionKind `json:"kind"`
	Name string        `json:"name,omitempty"`
	// Expires, unless zero, is the last time for the keyspace's first change.
	Expires time.Time `json:"expires,omitzero"`
}

func admissionKey(id ID) []byte { return append([]byte(classAdmission), id[:]...) }

// Admit returns the edit that admits a keyspace.
func Admit(id ID, a Admission) Edit {
	a.Expires = a.Expires.UTC()
	if a.Expires.Year() > 9999 { // past what JSON can say
		a.Expires = time.Time{}
	} else if a.Expires.Year() < 0 { // and before it
		a.Expires = time.Unix(0, 0).UTC()
	}
	value, _ := json.Marshal(a)
	return Edit{Key: admissionKey(id), Value: value}
}

// Expel returns the edit that withdraws an admission.
func Expel(id ID) Edit { return Edit{Key: admissionKey(id), Delete: true} }

// AdmissionSpan returns the span that [Directory.Admission] reads.
func AdmissionSpan(id ID) Span { return Key(admissionKey(id)) }

// AdmissionsSpan returns the span that [Directory.Admissions] reads.
func AdmissionsSpan() Span { return Prefix([]byte(classAdmission)) }

// ParseAdmission reads an entry of a directory. It is false for any entry that
// is not an admission; without a value, it still gives the ID.
func ParseAdmission(key, value []byte) (id ID, a Admission, ok bool) {
	if len(key) != len(classAdmission)+len(id) || key[0] != classAdmission[0] {
		return ID{}, Admission{}, false
	}
	ok = json.Unmarshal(value, &a) == nil
	return ID(key[len(classAdmission):]), a, ok
}

// Admission returns a keyspace's admission, if it has one.
func (d Directory) Admission(id ID) (Admission, bool, error) {
	return lookUp(d.tree, admissionKey(id), ParseAdmission)
}

// Admissions returns all admissions.
func (d Directory) Admissions() (map[ID]Admission, error) {
	return collect(d.tree, AdmissionsSpan(), ParseAdmission)
}

func zoneKey(origin string) []byte { return []byte(classZone + origin) }

// Bind returns the edit that serves a zone from a keyspace.
func Bind(origin string, id ID) Edit { return Edit{Key: zoneKey(origin), Value: id[:]} }

// Unbind returns the edit that stops serving a zone.
func Unbind(origin string) Edit { return Edit{Key: zoneKey(origin), Delete: true} }

// ZonesSpan returns the span that [Directory.Zones] reads.
func ZonesSpan() Span { return Prefix([]byte(classZone)) }

// ZoneSpans returns the spans that [Directory.FindZone] reads for a name, the
// first of which is the one that [Directory.Zone] reads.
func ZoneSpans(name string) (spans []Span) {
	for ; name != ""; name = parentName(name) {
		spans = append(spans, Key(zoneKey(name)))
	}
	return spans
}

// parentName takes off a name's first label. The root's parent is "".
func parentName(name string) string {
	for i := 0; i < len(name)-1; i++ {
		switch name[i] {
		case '\\':
			i++
		case '.':
			return name[i+1:]
		}
	}
	if name == "." {
		return ""
	}
	return "."
}

// ParseZone reads an entry of a directory. It is false for any entry that does
// not bind a zone; without a value, it still gives the origin.
func ParseZone(key, value []byte) (origin string, id ID, ok bool) {
	origin, ok = strings.CutPrefix(string(key), classZone)
	switch {
	case !ok:
		return "", ID{}, false
	case len(value) < len(id): // later releases may add to it
		return origin, ID{}, false
	}
	return origin, ID(value), true
}

// Zone returns the keyspace that serves a zone, if any does.
func (d Directory) Zone(origin string) (ID, bool, error) {
	return lookUp(d.tree, zoneKey(origin), ParseZone)
}

// FindZone returns the closest zone at or above a name, if there is one.
func (d Directory) FindZone(name string) (origin string, id ID, ok bool, err error) {
	for ; name != ""; name = parentName(name) {
		if id, ok, err = d.Zone(name); err != nil {
			return "", ID{}, false, fmt.Errorf("look for zone %s: %w", name, err)
		} else if ok {
			return name, id, true, nil
		}
	}
	return "", ID{}, false, nil
}

// Zones returns the keyspace of each zone, by origin.
func (d Directory) Zones() (map[string]ID, error) { return collect(d.tree, ZonesSpan(), ParseZone) }

// An entryParser reads one kind of a directory's entries, and is false for others.
type entryParser[K comparable, V any] func(key, value []byte) (K, V, bool)

func lookUp[K comparable, V any](t Tree, key []byte, parse entryParser[K, V]) (V, bool, error) {
	value, _, err := t.Get(key)
	_, v, ok := parse(key, value)
	return v, ok, err
}

func collect[K comparable, V any](t Tree, s Span, parse entryParser[K, V]) (map[K]V, error) {
	entries, err := t.Scan(s)
	if err != nil {
		return nil, err
	}
	all := map[K]V{}
	for key, value := range entries {
		if k, v, ok := parse(key, value); ok {
			all[k] = v
		}
	}
	return all, nil
}
