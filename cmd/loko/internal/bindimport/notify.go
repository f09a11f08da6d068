package bindimport

import (
	"cmp"
	"net/netip"
)

// notify returns the rules that tell a zone's secondaries of its changes.
func (r remotes) notify(z *zone) (rules []string) {
	mode := r.src.get(z.scope, "notify")
	primariesOnly := mode.Keyword(1) == "primary-only" || mode.Keyword(1) == "master-only"
	if isNo(mode) || primariesOnly && z.file == "" {
		return nil
	}
	if mode.Keyword(1) != "explicit" {
		r.src.note(cmp.Or(mode, r.src.options, r.src.Top), "LOKO sends no NOTIFY to the servers in a zone's NS "+
			"records: list those that are secondaries under notify in %s", configFile)
	}
	for _, target := range r.list(r.src.get(z.scope, "also-notify"), z.scope) {
		if rule, ok := r.notifyRule(target, z.scope); ok {
			rules = append(rules, rule)
		}
	}
	return rules
}

func (r remotes) notifyRule(target remote, in scope) (rule string, ok bool) {
	if target.tls != "" {
		r.src.leaveOut(target.element, "LOKO sends NOTIFY over UDP: add the address for that to %s", configFile)
		return "", false
	}
	rule = target.addr.String()
	if target.key != "" {
		key, ok := r.keys.use(target.key, target.element)
		if !ok {
			return "", false
		}
		rule += ",key:" + key
	}
	keyword := "notify-source"
	if target.addr.Addr().Is6() {
		keyword += "-v6"
	}
	source := r.src.get(append(scope{r.server(target.addr.Addr(), in)}, in...), keyword)
	if from, err := netip.ParseAddr(source.Word(1)); err == nil && !from.IsUnspecified() {
		rule += ",from:" + from.String()
	}
	if source.After("port") != "" {
		r.src.note(source, "LOKO sends from any port: let the secondaries' firewalls take that")
	}
	return rule, true
}
