package bindimport

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/loko-dns/loko/cmd/loko/internal/bindimport/acl"
)

// transferRules makes the rules for secondaries.
type transferRules struct {
	remotes
	listeners listeners
}

func (t transferRules) carry(zones []*zone, out *output) {
	copies := map[string][]*zone{}
	var allow, notify []string
	for _, z := range zones {
		copies[z.name] = append(copies[z.name], z)
		notify = append(notify, forZone(z.name, t.notify(z))...)
		if t.src.get(z.scope, "allow-transfer") == nil {
			t.src.note(cmp.Or(t.src.options, t.src.Top), "some zones have no allow-transfer, which means anybody up "+
				"to BIND 9.18, and nobody in LOKO: list their secondaries under allow-transfer in %s", configFile)
		}
	}
	overrides := func(z *statement) bool { return z.All("allow-transfer") != nil }
	if out.views == 0 && t.src.Top.All("view") == nil && !slices.ContainsFunc(t.src.Top.All("zone"), overrides) {
		// Rules that all zones inherit are written once, and so also hold for those that are added later.
		allow = t.allow([]*zone{{view: &bindView{clients: acl.Everybody}, scope: scope{t.src.options}}})
	} else {
		allow = t.allowByZone(copies)
	}
	out.serve.list("allow-transfer", allow)
	out.serve.list("notify", notify)
}

// maxRulesText is half of what serve reads as its configuration.
const maxRulesText = 8 << 20

// allowByZone returns rules that each name their zone.
func (t transferRules) allowByZone(copies map[string][]*zone) (all []string) {
	known := map[string][]string{} // by likeness, since long lists are slow to compare
	size := 0
	for _, name := range slices.Sorted(maps.Keys(copies)) {
		like, notes := likeness(copies[name]), t.src.notes
		rules, ok := known[like]
		if !ok {
			rules = t.allow(copies[name])
		}
		if t.src.notes == notes { // or the next zone's list needs its own
			known[like] = rules
		}
		for _, rule := range forZone(name, slices.Clone(rules)) {
			all = append(all, rule)
			size += len(`    "",`+"\n") + len(rule)
		}
		if size > maxRulesText {
			t.src.note(cmp.Or(t.src.options, t.src.Top), "no allow-transfer is carried over, since a rule for each "+
				"zone and network would take over %d MiB: allow a key in place of the networks, and import again",
				maxRulesText>>20)
			return nil
		}
	}
	return all
}

// likeness is the same for two zones if their copies are in the same views, and inherit or repeat the same lists.
func likeness(copies []*zone) string {
	var text strings.Builder
	for _, z := range copies {
		fmt.Fprintf(&text, "\n%p %p", z.view, z.scope[1])
		for _, v := range z.views {
			fmt.Fprintf(&text, " %p", v)
		}
		spell(&text, z.definition.All("allow-transfer"))
	}
	return text.String()
}

func spell(w io.Writer, block []*statement) {
	for _, s := range block {
		fmt.Fprintf(w, "%q", s.Words)
		for _, inner := range s.Blocks {
			fmt.Fprint(w, "{")
			spell(w, inner)
			fmt.Fprint(w, "}")
		}
	}
}

func forZone(name string, rules []string) []string {
	for i, rule := range rules {
		rules[i] = name + "=" + rule
	}
	return rules
}

// An offer is the transfers of one copy of a zone.
type offer struct {
	list *statement
	// wanted are those whom BIND gives the copy, and reached those whom LOKO answers from it.
	wanted, reached acl.Clients
	tls             bool
}

// allow returns the rules for the copies of a zone. A rule names no view, and if it names no key it
// takes any. So it must hold nobody who would get a copy that BIND does not give them.
func (t transferRules) allow(copies []*zone) (rules []string) {
	var offers []offer
	// harmless are those who may be let in: at first, those who get no copy. It is by whether TLS is demanded.
	harmless := map[bool]acl.Clients{false: acl.Everybody, true: acl.Everybody}
	for _, z := range copies {
		harmless[false] = harmless[false].Minus(reach(z, copies))
		harmless[true] = harmless[false]
	}
	for _, z := range copies {
		list := t.src.get(z.scope, "allow-transfer")
		tls, ok := t.demandsTLS(list)
		if list == nil || !ok {
			continue
		}
		listed := t.src.allowed(list).Within(t.src.heard)
		o := offer{list, listed.Within(z.view.clients), reach(z, copies), tls}
		offers = append(offers, o)
		if z.views != nil { // a public copy's list holds whatever view its client is in
			listed = o.wanted
		}
		harmless[true] = harmless[true].Plus(listed.Within(o.reached))
		if !tls {
			harmless[false] = harmless[false].Plus(listed.Within(o.reached))
		}
	}
	for _, o := range offers {
		for _, rule := range t.rules(o, harmless[o.tls]) {
			if o.tls {
				rule += ",tls"
			}
			rules = append(rules, rule)
		}
	}
	return rules
}

func (t transferRules) rules(o offer, harmless acl.Clients) []string {
	allowed := o.wanted.Within(o.reached)
	anyKey := allowed.From(acl.Unsigned)
	for _, key := range harmless.Keys() {
		anyKey = anyKey.Within(harmless.From(key))
	}
	rules, carried := texts(anyKey.Networks()), anyKey
	for _, key := range allowed.Keys() {
		from := allowed.From(key)
		if anyKey.Covers(from) {
			continue
		}
		carried = carried.Plus(from.Within(acl.Signing(key)))
		if _, ok := t.keys.use(key, o.list); ok && from.Covers(acl.Everybody) {
			rules = append(rules, "key:"+key)
		} else if ok {
			for _, network := range texts(from.Networks()) {
				rules = append(rules, network+",key:"+key)
			}
		}
	}
	if !carried.Within(o.reached).Covers(o.wanted) {
		t.src.note(o.list, "some of these clients get no transfer, since LOKO cannot refuse one key alone, or gives "+
			"them another view: give each secondary a key that picks its view, and a rule in %s", configFile)
	}
	return rules
}

// reach returns those whom LOKO answers from one copy of a zone.
func reach(z *zone, copies []*zone) (clients acl.Clients) {
	for _, v := range z.views {
		clients = clients.Plus(v.clients)
	}
	if z.views != nil {
		return clients
	}
	clients = acl.Everybody
	for _, other := range copies {
		for _, v := range other.views {
			clients = clients.Minus(v.clients)
		}
	}
	return clients
}

// demandsTLS reads a list's port and transport. It leaves the list out if no rule can say them.
func (t transferRules) demandsTLS(list *statement) (tls, ok bool) {
	transport, port := strings.ToLower(list.After("transport")), list.After("port")
	reached := t.listeners[overTLS]
	if transport != "tls" {
		reached = slices.Concat(reached, t.listeners[overHTTPS], t.listeners[plainDNS])
	}
	otherPort := func(a netip.AddrPort) bool { return port != "" && strconv.Itoa(int(a.Port())) != port }
	otherTransport := transport != "" && transport != "tls" && len(reached) > len(t.listeners[plainDNS])
	if otherTransport || slices.ContainsFunc(reached, otherPort) {
		t.src.leaveOut(list, "LOKO cannot keep transfers to one port, or off TLS: drop that part, and import again")
		return false, false
	}
	return transport == "tls", true
}

// texts writes a network of one address as that address.
func texts(networks []netip.Prefix) (all []string) {
	for _, network := range networks {
		if network.IsSingleIP() {
			all = append(all, network.Addr().String())
		} else {
			all = append(all, network.String())
		}
	}
	return all
}
