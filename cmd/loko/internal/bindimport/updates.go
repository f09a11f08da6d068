package bindimport

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/cmd/loko/internal/bindimport/acl"
	"github.com/loko-dns/loko/internal/edit/grant"
)

// An updateGrant lets a key change some names of a zone.
type updateGrant struct {
	statement *statement
	zone      *zone
	key       string
	// name is the one that may be changed, unless prefix, which is "*." or "**.", extends it downward.
	prefix, name string
	types        []string
}

func (g updateGrant) pattern() string { return g.prefix + g.name }

// reaches reports whether the grant holds a name of a zone below its own, which has the same signer.
func (g updateGrant) reaches(z *zone) bool {
	if z == g.zone || !strings.HasSuffix(z.name, g.zone.name) || !dns.IsSubDomain(g.zone.name, z.name) {
		return false
	}
	holds := dns.IsSubDomain(z.name, g.name) || g.prefix != "" && dns.IsSubDomain(g.name, z.name)
	if g.zone.views == nil {
		return holds && z.views == nil
	}
	return holds && slices.Contains(z.views, g.zone.views[0])
}

// givesAll reports whether the grant leaves its key free in a zone.
func (g updateGrant) givesAll(z *zone) bool {
	return g.zone == z && g.prefix == "**." && g.name == z.name && slices.Equal(g.types, []string{"ANY"})
}

// carryUpdates turns allow-update and update-policy into the signers' grants.
func carryUpdates(src *source, keys keyring, zones []*zone, out *output) {
	primaries := slices.DeleteFunc(slices.Clone(zones), func(z *zone) bool { return z.file == "" || z.shared })
	byKey := map[string][]updateGrant{}
	for _, z := range primaries {
		for _, g := range readGrants(src, keys, z) {
			byKey[g.key] = append(byKey[g.key], g)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		for _, g := range byKey[key] {
			if obstacle := g.obstacle(byKey[key], primaries); obstacle != "" {
				src.leaveOut(g.statement, "%s", obstacle)
				continue
			}
			t := task{kind: "allow", key: key}
			t.text("key", key)
			t.list("names", []string{g.pattern()})
			t.list("types", g.types)
			out.addTask(g.zone, t)
		}
	}
}

// obstacle says why a grant cannot stand among its key's others, or returns "".
func (g updateGrant) obstacle(others []updateGrant, primaries []*zone) string {
	if len(g.zone.views) > 1 {
		return "the zone has a copy in each of several views, and an update would reach only one: " +
			"give all its view's zones one allow-query, and import again"
	}
	// The relay finds a signer by the key, and so might take an insider's update to the public zone.
	if slices.ContainsFunc(others, func(o updateGrant) bool {
		return !slices.Equal(o.zone.views, g.zone.views) && (g.zone.views != nil || o.zone.name == g.zone.name)
	}) {
		return fmt.Sprintf("key %s also updates in another view: give each view its own keys, and import again", g.key)
	}
	// LOKO's grants go by name alone, and BIND's stop at the zone's edge.
	for _, z := range primaries {
		if g.reaches(z) && !slices.ContainsFunc(others, func(o updateGrant) bool { return o.givesAll(z) }) {
			return fmt.Sprintf("%s would also let key %s change zone %s: add an [[allow]] with narrower names to %s",
				g.pattern(), g.key, z.name, signerFile)
		}
	}
	return ""
}

func readGrants(src *source, keys keyring, z *zone) (grants []updateGrant) {
	if policy := src.get(scope{z.definition}, "update-policy"); policy != nil {
		grants = readPolicy(src, keys, z, policy)
	} else if list := src.get(z.scope, "allow-update"); list != nil {
		grants = readAllowUpdate(src, z, list)
	}
	return slices.DeleteFunc(grants, func(g updateGrant) bool {
		_, known := keys.use(g.key, g.statement)
		if known && z.view.clients.From(g.key).Empty() {
			src.leaveOut(g.statement, "key %s picks another view, so BIND takes no update from it here", g.key)
			return true
		}
		return !known
	})
}

func readAllowUpdate(src *source, z *zone, list *statement) (grants []updateGrant) {
	allowed := src.allowed(list)
	rest := allowed
	for _, key := range allowed.Keys() {
		if allowed.Covers(acl.Signing(key)) {
			rest = rest.Minus(acl.Signing(key))
			grants = append(grants, updateGrant{list, z, key, "**.", z.name, []string{"ANY"}})
		}
	}
	if !rest.Empty() {
		src.note(list, "what goes by address is left out, since LOKO allows an update by its TSIG key alone: "+
			"give each updater a key, and an [[allow]] in %s", signerFile)
	}
	return grants
}

// readPolicy reads rules of the form grant IDENTITY KIND [NAME] [TYPE...].
func readPolicy(src *source, keys keyring, z *zone, policy *statement) (grants []updateGrant) {
	if policy.Blocks == nil {
		src.leaveOut(policy, "LOKO has no session key: edit the zone with `loko set`")
	}
	denied := map[string]bool{}
	for _, rule := range policy.Block() {
		for _, key := range identified(keys, rule) {
			g, ok := readRule(src, z, rule, key)
			switch {
			case rule.Keyword(0) != "grant":
				denied[key] = true
				src.leaveOut(rule, "LOKO has only grants: add an [[allow]] to %s for what is left", signerFile)
			case ok && denied[key]:
				src.leaveOut(rule, "so is the deny before it: add an [[allow]] to %s for what is left", signerFile)
			case ok:
				grants = append(grants, g)
			}
		}
	}
	return grants
}

// identified returns the keys that a rule is about. One that is not defined is returned too, to be reported.
func identified(keys keyring, rule *statement) []string {
	identity, _ := canonicalName(rule.Word(1))
	above, wildcard := strings.CutPrefix(identity, `\042.`)
	matched := slices.DeleteFunc(keys.names(), func(name string) bool {
		return name == above || !dns.IsSubDomain(dns.Fqdn(above), name)
	})
	if !wildcard || len(matched) == 0 {
		return []string{identity}
	}
	return matched
}

// readRule reports false for a rule that cannot be carried over, or that allows nothing in the zone.
func readRule(src *source, z *zone, rule *statement, key string) (g updateGrant, ok bool) {
	g = updateGrant{statement: rule, zone: z, key: key}
	g.name, ok = canonicalName(rule.Word(3))
	firstType := 4
	switch rule.Keyword(2) {
	case "name":
	case "subdomain":
		g.prefix = "**."
	case "wildcard":
		g.name, ok = strings.CutPrefix(g.name, `\042.`)
		g.prefix, g.name = "*.", dns.Fqdn(g.name)
	case "zonesub":
		g.prefix, g.name, ok, firstType = "**.", z.name, true, 3
	case "self":
		g.name = key
	case "selfsub":
		g.prefix, g.name = "**.", key
	case "selfwild":
		g.prefix, g.name = "*.", key
	default:
		src.leaveOut(rule, "LOKO knows an updater only by its TSIG key: give it one, and an [[allow]] in %s",
			signerFile)
		return g, false
	}
	if g.prefix != "" && g.name != z.name && dns.IsSubDomain(g.name, z.name) {
		g.prefix, g.name = "**.", z.name
	}
	g.types = rule.Words[min(firstType, len(rule.Words)):]
	if _, err := grant.NewRule([]string{g.pattern()}, g.types); err != nil || !ok {
		src.leaveOut(rule, "LOKO cannot read its name or its types, and takes no count of records: "+
			"add an [[allow]] to %s", signerFile)
		return g, false
	}
	return g, dns.IsSubDomain(z.name, g.name)
}
