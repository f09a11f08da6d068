// Package acl works out whom one of BIND's address match lists lets in.
//
// The first element that matches decides. A nested list matches those whom it lets in, and
// passes all others on. Some elements depend on BIND's machine, so the result is a pair of bounds.
package acl

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/loko-dns/loko/internal/dnsdata/namedconf"
	"github.com/loko-dns/loko/internal/dnsdata/tsig"
)

// Bounds enclose the clients that a list lets in.
type Bounds struct{ Surely, Perhaps Clients }

func exactly(c Clients) Bounds { return Bounds{c, c} }

// An Evaluator reads the lists of one configuration.
type Evaluator struct {
	// Named returns the acl statement with a name in lower case, or nil.
	Named func(name string) *namedconf.Statement
	// Unknown is told of each element whose clients cannot be known: localhost, localnets or geoip.
	Unknown func(element *namedconf.Statement)
	// OnlyLoopback takes BIND's machine to have no other interface.
	OnlyLoopback bool

	done map[*namedconf.Statement]*Bounds // nil while it is being read
}

// Evaluate reads a statement's block.
func (e *Evaluator) Evaluate(list *namedconf.Statement) (Bounds, error) {
	switch known, begun := e.done[list]; {
	case known != nil:
		return *known, nil
	case begun:
		return Bounds{}, list.Errorf("this acl includes itself")
	case len(list.Blocks) != 1:
		return Bounds{}, list.Errorf("expected one list in braces, such as { 192.0.2.0/24; }")
	case e.done == nil:
		e.done = map[*namedconf.Statement]*Bounds{}
	}
	e.done[list] = nil
	var surely, perhaps []step
	// Backward, so that an earlier element overrules a later one.
	for _, element := range slices.Backward(list.Block()) {
		matched, negated, err := e.match(element)
		switch {
		case err != nil:
			return Bounds{}, err
		case negated:
			surely = append(surely, step{matched.Perhaps, remove})
			perhaps = append(perhaps, step{matched.Surely, remove})
		default:
			surely = append(surely, step{matched.Surely, add})
			perhaps = append(perhaps, step{matched.Perhaps, add})
		}
	}
	e.done[list] = &Bounds{fold(surely), fold(perhaps)}
	return *e.done[list], nil
}

func (e *Evaluator) match(element *namedconf.Statement) (matched Bounds, negated bool, err error) {
	words := element.Words
	if negated = element.Word(0) == "!"; negated {
		words = words[1:]
	}
	switch {
	case len(words) == 0:
		matched, err = e.Evaluate(element)
	case element.Blocks != nil:
		err = element.Errorf("a semicolon is missing in this list")
	case len(words) == 1 && strings.EqualFold(words[0], "none"): // which is !any
		matched, negated = exactly(Everybody), !negated
	case len(words) == 1:
		matched, err = e.matchWord(element, strings.ToLower(words[0]))
	case len(words) == 2 && strings.EqualFold(words[0], "key"):
		name, ok := tsig.CanonicalName(words[1])
		if !ok {
			return matched, negated, element.Errorf("a key's name must be a domain name")
		}
		matched = exactly(Signing(name))
	case strings.EqualFold(words[0], "geoip"):
		e.Unknown(element)
		matched = Bounds{Perhaps: Everybody}
	default:
		err = element.Errorf("a semicolon is missing in this list")
	}
	return matched, negated, err
}

var (
	loopback6    = netip.MustParsePrefix("::1/128")
	surelyInside = map[string]Clients{
		"localhost": At(netip.MustParsePrefix("127.0.0.1/32"), loopback6),
		"localnets": At(netip.MustParsePrefix("127.0.0.0/8"), loopback6),
	}
)

func (e *Evaluator) matchWord(element *namedconf.Statement, word string) (Bounds, error) {
	if word == "any" {
		return exactly(Everybody), nil
	}
	if inside, local := surelyInside[word]; local && e.OnlyLoopback {
		return exactly(inside), nil
	} else if local {
		e.Unknown(element)
		return Bounds{inside, Everybody}, nil
	}
	if named := e.Named(word); named != nil {
		return e.Evaluate(named)
	}
	network, ok := ParseNetwork(word)
	switch {
	case !ok:
		return Bounds{}, element.Errorf("%.80q is not an address, a network or the name of an acl", word)
	case network != network.Masked():
		return Bounds{}, element.Errorf("%s has bits beyond its length: did you mean %s?", word, network.Masked())
	case network.Addr().Is4In6(): // BIND's IPv6 sockets take no IPv4
		return Bounds{}, nil
	}
	return exactly(At(network)), nil
}

// ParseNetwork reads an address or a network, also in BIND's short forms, such as 10/8.
func ParseNetwork(word string) (netip.Prefix, bool) {
	host, bits, hasLength := strings.Cut(word, "/")
	if !hasLength {
		addr, err := netip.ParseAddr(host)
		return netip.PrefixFrom(addr, addr.BitLen()), err == nil
	}
	if dots := strings.Count(host, "."); !strings.Contains(host, ":") && dots < 3 {
		host += strings.Repeat(".0", 3-dots)
	}
	network, err := netip.ParsePrefix(host + "/" + bits)
	return network, err == nil
}
