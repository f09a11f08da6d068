package bindimport

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/cmd/loko/internal/bindimport/acl"
	viewformat "github.com/loko-dns/loko/internal/format/view"
)

// maxParts bounds the views into which the allow-query lists of one of BIND's may split it.
const maxParts = 16

// place gives each zone its views, or makes it public. It returns the zones that somebody gets, and the views.
func place(src *source, keys keyring, bindViews []*bindView, zones []*zone) (placed []*zone, views []*view) {
	for _, v := range bindViews {
		p := partition{src: src, keys: keys, parts: []audience{v.audience}, byLists: map[[2]*statement]*class{}}
		for _, z := range zones {
			if z.view == v && p.admit(z) {
				placed = append(placed, z)
			}
		}
		for _, part := range p.parts {
			added := &view{name: v.statement.Word(1), audience: part}
			if v.public {
				added.name = "restricted"
			}
			for _, c := range p.byLists {
				if part.within(c.audience).empty() {
					continue
				}
				for _, z := range c.zones {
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
	src     *source
	keys    keyring
	parts   []audience
	byLists map[[2]*statement]*class // by allow-query and allow-query-on
}

// A class is the zones of a view that take the same lists. Long lists are so gone over only once.
type class struct {
	audience audience // empty for public zones
	obstacle string   // why they are left out
	zones    []*zone
}

// admit reports whether a zone can be served to those who may query it, and to no others.
func (p *partition) admit(z *zone) bool {
	lists := [2]*statement{p.src.get(z.scope, "allow-query"), p.src.get(z.scope, "allow-query-on")}
	if p.byLists[lists] == nil {
		p.byLists[lists] = p.split(z)
	}
	c := p.byLists[lists]
	if c.obstacle != "" {
		p.src.leaveOut(z.statement, "%s", c.obstacle)
		return false
	}
	c.zones = append(c.zones, z)
	return true
}

// split makes parts for those who may query a zone, and returns its class.
func (p *partition) split(z *zone) *class {
	allowed, list := p.src.queriers(z.scope)
	a := z.view.audience
	if z.view.public && allowed.Covers(acl.Everybody) {
		return &class{}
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
		return &class{obstacle: "by its view, allow-query and allow-query-on, no network or key is sure to be " +
			"allowed to query it: name some, and import again"}
	case slices.ContainsFunc(parts, func(part audience) bool { return part.tooLarge() && !part.within(a).empty() }):
		return &class{obstacle: fmt.Sprintf("its view would need over %d networks or %d keys: join some, and "+
			"import again", viewformat.MaxNetworks, viewformat.MaxKeys)}
	case len(parts) > maxParts:
		return &class{obstacle: fmt.Sprintf("the allow-query lists would need over %d views: make them more alike",
			maxParts)}
	}
	p.parts = parts
	return &class{audience: a}
}

// queriers returns those who are sure to be answered in a scope, and the statement that limits them.
func (src *source) queriers(in scope) (acl.Clients, *statement) {
	if on := src.get(in, "allow-query-on"); !src.allowed(on).Covers(acl.Everybody) {
		return acl.Clients{}, on
	}
	list := src.get(in, "allow-query")
	if src.fewHeard { // so the blackhole is no mere list of pests
		return src.allowed(list).Within(src.heard), cmp.Or(list, src.option("blackhole"))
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
