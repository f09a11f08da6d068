package keyspace

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"
)

const (
	rulePrefix = "level:"
	// maxRules bounds what a proxy compares each query with.
	maxRules = 32
	// maxNameText is the longest name, with its final dot (RFC 1035 §2.3.4).
	maxNameText = 254
	// maxMissed is within what proxies keep of a keyspace's latest changes.
	maxMissed = 255
)

// A Rule sets the level of some DNS queries, in place of the policy's. It is the
// setting level:NAME=LEVEL or level:NAME/TYPE=LEVEL.
type Rule struct {
	// Name is in lower case. With a final dot it is that very name, or after "*."
	// all below it. Without, it is the labels that a name begins with; "*" is any.
	Name string
	// Type is zero for all types.
	Type  uint16
	Level Level
}

// Rules returns the rules, of which the first that matches a query holds: whole
// names, then beginnings, then subtrees, then "*"; longer ones first; and of one
// name, those with a type.
func (p Policy) Rules() (rules []Rule) {
	for line := range strings.Lines(p.rules) {
		pattern, level, _ := strings.Cut(strings.TrimSpace(line[len(rulePrefix):]), "=")
		rule, _ := parseRule(pattern) // setRule has checked both
		rule.Level, _ = ParseLevel(level)
		rules = append(rules, rule)
	}
	slices.SortStableFunc(rules, func(a, b Rule) int { return slices.Compare(b.precedence(), a.precedence()) })
	return rules
}

func (r Rule) precedence() []int {
	kind := 2
	switch {
	case r.Name == "*":
		kind = 0
	case strings.HasPrefix(r.Name, "*."):
		kind = 1
	case dns.IsFqdn(r.Name):
		kind = 3
	}
	return []int{kind, dns.CountLabel(r.Name), min(int(r.Type), 1)}
}

func (r Rule) key() string {
	if r.Type == dns.TypeNone {
		return rulePrefix + r.Name
	}
	return rulePrefix + r.Name + "/" + dns.Type(r.Type).String()
}

func parseRule(pattern string) (r Rule, err error) {
	name, typeName, typed := strings.Cut(pattern, "/")
	r.Name = strings.ToLower(name)
	if !isRuleName(name) {
		return r, fmt.Errorf("%.64q cannot be a rule's name: "+
			"use the first labels (_acme-challenge), a whole name (www.example.com.), "+
			"a subtree (*.dyn.example.com.) or *", name)
	}
	if !typed {
		return r, nil
	}
	typeName = strings.ToUpper(typeName)
	r.Type = dns.StringToType[typeName]
	if r.Type == dns.TypeNone && strings.HasPrefix(typeName, "TYPE") {
		if number, err := strconv.ParseUint(typeName[len("TYPE"):], 10, 16); err == nil {
			r.Type = uint16(number)
		}
	}
	if r.Type == dns.TypeNone || r.Type == dns.TypeReserved {
		return r, fmt.Errorf("%.64q is not a record type, such as TXT", typeName)
	}
	return r, nil
}

func isRuleName(name string) bool {
	if name == "*" {
		return true
	}
	if _, ok := dns.IsDomainName(name); !ok || len(dns.Fqdn(name)) > maxNameText || !isWord(name) {
		return false
	}
	inner, subtree := strings.CutPrefix(name, "*.")
	return !strings.ContainsAny(inner, `*=\`) && (!subtree || dns.IsFqdn(name))
}

// setRule adds or replaces a rule, or with the value "default" removes it.
func (p *Policy) setRule(pattern, value string) error {
	rule, err := parseRule(pattern)
	if err != nil {
		return err
	}
	start := rule.key() + "="
	lines := slices.DeleteFunc(slices.Collect(strings.Lines(p.rules)), func(line string) bool {
		return strings.HasPrefix(line, start)
	})
	if value != "default" {
		level, err := ParseLevel(value)
		if err != nil {
			return fmt.Errorf("%w; default removes the rule", err)
		}
		lines = append(lines, start+level.String()+"\n")
	}
	if len(lines) > maxRules {
		return fmt.Errorf("a policy has at most %d rules: cover several names with one", maxRules)
	}
	slices.Sort(lines)
	p.rules = strings.Join(lines, "")
	return nil
}

func (p *Policy) setMaxMissed(value string) error {
	count, err := strconv.ParseUint(value, 10, 64)
	if value != "any" && (err != nil || count == 0 || count > maxMissed) {
		return fmt.Errorf("max-missed cannot be %.64q: use 1 to %d, or any; to miss no update, set level=fresh",
			value, maxMissed)
	}
	p.MaxMissed = count
	return nil
}

var errCausalDNS = errors.New("DNS queries carry no token, so their level cannot be causal: use fresh")

// checkContract refuses promises that no proxy could keep. It is for signing only:
// a signer that does not know a setting may leave it idle beside another.
func (p Policy) checkContract() error {
	kinds := []LevelKind{p.Level.Kind}
	for _, r := range p.Rules() {
		kinds = append(kinds, r.Level.Kind)
	}
	switch {
	case slices.Contains(kinds, Causal):
		return errCausalDNS
	case p.MaxMissed > 0 && !slices.Contains(kinds, Bounded):
		return errors.New("max-missed tightens a bounded level, and the policy has none: " +
			"add level=bounded=30s, or set max-missed=any")
	case p.MaxMissed > 0 && p.Durability == DurabilityLocal:
		return errors.New(
			"max-missed is counted at the root, which durability=local does not wait for: drop one of the two")
	case p.Access == AccessPrivate && p.rules != "":
		return errors.New("a private keyspace answers no DNS, so it can have no level:NAME rules: set each to default")
	}
	return nil
}
