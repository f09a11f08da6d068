package bindimport

import (
	"cmp"
	"slices"

	"github.com/loko-dns/loko/cmd/loko/internal/bindimport/acl"
	viewformat "github.com/loko-dns/loko/internal/format/view"
)

// maxParts bounds the views into which the allow-query lists of one of BIND's may split it.
const maxParts = 16

// place gives each zone its views, or makes it public. It returns the zones that somebody gets, and the views.
func place(src *source, keys keyring, bindViews []*bindView, zones []*zone) (placed []*zone, views []*view) {
	for _, v := range bindViews {
		p := partition{src: src, keys: keys, parts: []audience{v.audience}, wanted: map[*zone]audience{}}
		own := slices.DeleteFunc(slices.Clone(zones), func(z *zone) bool { return z.view != v || !p.admit(z) })
		placed = append(placed, own...)
		for _, part := range p.parts {
			added := &view{name: v.statement.Word(1), audience: part}
			if v.public {
				added.name = "restricted"
			}
			for _, z := range own {
				if a, private := p.wanted[z]; private && !part.within(a).empty() {
					z.views = append(z.views, added)
				}
			}
			views = append(views, added)
		}
	}
	shareWithPublic(placed)
	views = slices.DeleteFunc(views, func(v *view) bool {
		return !slices.ContainsFunc(placed, func(z *zone) bool { return slices.Contains(z.views, v) })
	})
	exit := exitFor(bindViews, views)
	if len(views) > 0 && !exit.empty() {
		views = append(views, exit)
	}
	route(views)
	noteRouting(src, bindViews, exit.keys)
	return placed, views
}

// A partition splits the clients of one of BIND's views, so that those of each part may query the same zones.
type partition struct {
	src    *source
	keys   keyring
	parts  []audience
	wanted map[*zone]audience // but for the public zones
}

// admit reports whether a zone can be served to those who may query it, and to no others.
func (p *partition) admit(z *zone) bool {
	allowed, list := p.src.queriers(z.scope)
	a := z.view.audience
	if z.view.public && allowed.Covers(acl.Everybody) {
		return true
	}
	if z.view.public || !allowed.Covers(z.view.clients) {
		a = a.within(audienceOf(allowed, p.keys, list))
		p.src.note(list, "LOKO keeps zones from others by views: %s makes one for these networks, and for the "+
			"keys that are allowed from anywhere", scriptFile)
	}
	var parts []audience
	for _, part := range p.parts {
		parts = append(parts, part.within(a), part.minus(a))
	}
	parts = slices.DeleteFunc(parts, audience.empty)
	switch {
	case a.empty():
		p.src.leaveOut(z.statement, "by its view, allow-query and allow-query-on, no network or key is sure to be "+
			"allowed to query it: name some, and import again")
	case slices.ContainsFunc(parts, func(part audience) bool { return part.tooLarge() && !part.within(a).empty() }):
		p.src.leaveOut(z.statement, "its view would need over %d networks or %d keys: join some, and import again",
			viewformat.MaxNetworks, viewformat.MaxKeys)
	case len(parts) > maxParts:
		p.src.leaveOut(z.statement, "the allow-query lists would need over %d views: make them more alike", maxParts)
	default:
		p.parts, p.wanted[z] = parts, a
		return true
	}
	return false
}

// queriers returns those who are sure to be answered in a scope, and the statement that limits them.
func (src *source) queriers(in scope) (acl.Clients, *statement) {
	if on := src.get(in, "allow-query-on"); !src.allowed(on).Covers(acl.Everybody) {
		return acl.Clients{}, on
	}
	list := src.get(in, "allow-query")
	if heard := src.heard(); !heard.IsTheWorld() { // so the blackhole is no mere list of pests
		return src.allowed(list).Within(heard), cmp.Or(list, src.option("blackhole"))
	}
	return src.allowed(list), list
}

// shareWithPublic drops a view's copy of a zone that has the public one's source, since views fall back to that.
func shareWithPublic(zones []*zone) {
	public := map[string]*zone{}
	for _, z := range zones {
		if z.views == nil {
			public[z.name] = z
		}
	}
	for _, z := range zones {
		p := public[z.name]
		if p != nil && p != z && (p.definition == z.definition || p.file != "" && p.file == z.file) {
			z.views, z.shared = nil, true
		}
	}
}

// exitFor returns a view with no zones, for the keys with which clients inside other views reach the public zones.
func exitFor(bindViews []*bindView, views []*view) *view {
	exit := &view{name: "outside"}
	for _, v := range bindViews {
		for _, key := range v.clients.Keys() {
			taken := slices.ContainsFunc(views, func(v *view) bool { return slices.Contains(v.keys, key) })
			if v.public && v.clients.Covers(acl.Signing(key)) && slices.Contains(v.audience.keys, key) && !taken {
				exit.keys = append(exit.keys, key)
			}
		}
	}
	return exit
}
