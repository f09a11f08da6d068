package keyspace

import (
	"errors"
	"slices"
	"strings"
	"testing"
)

func policyOf(words string) (Policy, error) {
	p := DefaultPolicy()
	for word := range strings.FieldsSeq(words) {
		key, value, _ := strings.Cut(word, "=")
		if err := p.Set(key, value); err != nil {
			return p, err
		}
	}
	return p, p.Check()
}

func TestRulesGoFromTheNarrowestToTheWidest(t *testing.T) {
	p := must(policyOf("level:*/a=local level:*.Example.=local level:*.dyn.example.=local level:gone=local level:gone=default " +
		"level:_acme-challenge=fresh level:_acme-challenge/TXT=linearizable level:www.example.=bounded=1s max-missed=3 regions=uk,eu,uk"))
	_, state := sign(Empty(owner.Keyspace()), p.Edit())
	if stored := must(state.Policy()); stored != p || stored.Regions != "eu,uk" {
		t.Errorf("%v was stored as %v", p, stored)
	}
	var got []string
	for _, r := range p.Rules() {
		got = append(got, strings.TrimPrefix(r.key(), rulePrefix))
	}
	if want := []string{"www.example.", "_acme-challenge/TXT", "_acme-challenge", "*.dyn.example.", "*.example.", "*/A"}; !slices.Equal(got, want) {
		t.Errorf("the rules are %q, not %q", got, want)
	}
}

func TestImpossibleContractsAreNotSigned(t *testing.T) {
	for words, reason := range map[string]string{
		"level=causal":     "no token",
		"level:www=causal": "no token",
		"max-missed=3":     "has none",
		"max-missed=0":     "level=fresh",
		"max-missed=256":   "1 to 255",
		"level:a*b=local":  "rule's name",
		"level:" + strings.Repeat("a.", 126) + "bb=local":                "rule's name",
		"level:www/NOPE=local":                                           "record type",
		"regions=eu,,uk":                                                 "regions cannot be",
		"access=private level:www=local":                                 "answers no DNS",
		"level=bounded=1s max-missed=3 replicas=demand durability=local": "drop one",
	} {
		if _, err := policyOf(words); err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("%s: got %v, want an error with %q", words, err, reason)
		}
	}
	unchecked, _ := policyOf("max-missed=3")
	if _, _, err := Empty(owner.Keyspace()).Sign(owner, []Edit{unchecked.Edit()}, options); !errors.Is(err, ErrMalformed) {
		t.Errorf("signing it anyway gave %v", err)
	}
	// A signer of the first release keeps max-missed as it changes the level.
	if _, err := readPolicy(must(Tree{}.Apply([]Edit{unchecked.Edit()}))); err != nil {
		t.Errorf("reading it gave %v", err)
	}
}
