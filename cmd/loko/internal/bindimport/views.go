package bindimport

import (
	"github.com/loko-dns/loko/cmd/loko/internal/bindimport/acl"
)

// A bindView is a view statement, or all the configuration if that has none.
type bindView struct {
	statement *statement // nil if there are no views
	// clients are those whom BIND gives this view.
	clients acl.Clients
	// audience is as near as LOKO's networks and keys come to them.
	audience audience
	// public says that its zones become the public ones.
	public bool
}

// readViews returns the views that can be carried over, in BIND's order.
func readViews(src *source, keys keyring) []*bindView {
	statements := src.Top.All("view")
	if statements == nil {
		return []*bindView{{clients: acl.Everybody, audience: audience{acl.Everybody, keys.names()}, public: true}}
	}
	if stray := src.Top.All("zone"); stray != nil {
		src.fail(stray[0].Errorf("where there are views, every zone must be in one"))
	}
	var views []*bindView
	var likely []acl.Clients
	var taken acl.Clients
	for _, s := range usableViews(src, statements) {
		list := src.get(scope{s}, "match-clients")
		matched := src.bounds(&src.likelyLists, list).Surely
		views = append(views, &bindView{statement: s, clients: src.allowed(list).Minus(taken)})
		likely = append(likely, matched.Minus(taken))
		taken = taken.Plus(matched)
	}

	// Public zones are for everybody, so there are none if BIND turns anybody away. They need
	// not be the last view's: that may be the insiders', after one for all others.
	open := taken.From(acl.Unsigned).Covers(acl.Everybody)
	rest := audience{acl.Everybody, keys.names()}
	var public *bindView
	for i, v := range views {
		if open && likely[i].IsTheWorld() {
			public, v.public, v.clients = v, true, likely[i]
			continue
		}
		v.audience = v.fit(src, keys).within(rest)
		rest = rest.minus(v.audience)
	}
	if public != nil {
		public.audience = rest
	}
	return views
}

// usableViews leaves out the views that go by more than the client.
func usableViews(src *source, statements []*statement) (usable []*statement) {
	blocked := false
	for _, s := range statements {
		src.open(s)
		destinations := src.get(scope{s}, "match-destinations")
		switch {
		case !isClassIN(s):
			src.leaveOut(s, "LOKO serves only class IN")
		case blocked || !src.allowed(destinations).Covers(acl.Everybody):
			blocked = true // who is left for the later views cannot be told
			src.leaveOut(s, "LOKO picks a view by the client, never by match-destinations as this or an earlier "+
				"view does: use match-clients, and import again")
		case isYes(src.get(scope{s}, "match-recursive-only")):
			src.leaveOut(s, "it is for recursion, which LOKO does not do: keep a resolver for it")
		default:
			usable = append(usable, s)
		}
	}
	return usable
}

// fit returns the networks of a view's clients, and the keys that it takes from anywhere.
func (v *bindView) fit(src *source, keys keyring) audience {
	list := src.get(scope{v.statement}, "match-clients")
	a := audience{networks: v.clients.From(acl.Unsigned)}
	for _, name := range audienceOf(src.allowed(list), keys, list).keys {
		if !v.clients.From(name).Empty() {
			a.keys = append(a.keys, name)
		}
	}
	return a
}

// isClassIN is for a zone or a view.
func isClassIN(s *statement) bool { return s.Word(2) == "" || s.Keyword(2) == "in" }
