package authority

import (
	"slices"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
)

// proveExpansions shows, for each wildcard that was used, that the name it
// stood for does not exist (RFC 4035 §3.1.3.3, RFC 5155 §7.2.6).
func (l *Lookup) proveExpansions() {
	if !l.dnssec {
		return
	}
	for i := range l.steps {
		if s := &l.steps[i]; s.kind == matchWildcard {
			l.proveAbsent(s.name, s.encloser)
		}
	}
}

// proveNoName shows that neither a name nor the wildcard that could stand for
// it exists (RFC 4035 §3.1.3.2, RFC 5155 §7.2.2).
func (l *Lookup) proveNoName(s *step) {
	d, encloser := &l.zone.denial, s.encloser
	if d.hashed() {
		encloser = l.proveEncloser(encloser)
	}
	l.proveAbsent(s.name, encloser)
	if len(encloser) == len(l.zone.origin) {
		l.addLink(d.originWildcard)
	} else {
		l.addLinkFor(wildcardOf(&l.wildcard, encloser))
	}
}

// proveNoData shows which types an existing name has (RFC 4035 §3.1.3.1,
// RFC 5155 §7.2.3). For a name that opted out of an NSEC3 chain, it shows that.
func (l *Lookup) proveNoData(name []byte) {
	if !l.zone.denial.hashed() {
		l.addLinkFor(name)
	} else if encloser := l.proveEncloser(name); len(encloser) < len(name) {
		l.proveAbsent(name, encloser)
	}
}

// proveNoWildcardData shows which types a wildcard has (RFC 4035 §3.1.3.4,
// RFC 5155 §7.2.5). The rest of that proof is in proveExpansions.
func (l *Lookup) proveNoWildcardData(s *step) {
	if l.zone.denial.hashed() {
		l.proveEncloser(s.encloser)
	}
	l.addLinkFor(l.source(s))
}

// proveEncloser adds the NSEC3 of name, or of its closest ancestor that has
// one, and returns that name (RFC 5155 §7.2.1).
func (l *Lookup) proveEncloser(name []byte) []byte {
	d := &l.zone.denial
	for ; len(name) > len(l.zone.origin); name = parent(name) {
		if found, exact := d.find(name, &l.key); exact {
			l.addLink(found)
			return name
		}
	}
	l.addLink(d.origin)
	return name
}

// proveAbsent shows that nothing exists below encloser on the way to name.
func (l *Lookup) proveAbsent(name, encloser []byte) {
	l.addLinkFor(childToward(name, encloser))
}

// addLinkFor adds the link that matches or covers name.
func (l *Lookup) addLinkFor(name []byte) {
	found, _ := l.zone.denial.find(name, &l.key)
	l.addLink(found)
}

func (l *Lookup) addLink(k link) {
	if k == nil || slices.ContainsFunc(l.proved, func(earlier link) bool { return &earlier[0] == &k[0] }) {
		return
	}
	l.proved = append(l.proved, k)
	l.add(wire.Authority, k.owner(), l.denialSet(k.node()))
}

// denialSet returns an NSEC or NSEC3 set with no longer a TTL than a negative answer has,
// since resolvers make such answers from it (RFC 9077). Other signers may have given it more.
func (l *Lookup) denialSet(n node) wire.Set {
	set := n.first()
	set.TTL = min(set.TTL, l.zone.negative.TTL)
	return set
}
