package update

import (
	"strings"
	"testing"

	"github.com/miekg/dns"
)

func TestPatterns(t *testing.T) {
	for _, c := range []struct{ pattern, in, out string }{
		{"www.Example.com", "WWW.example.com.", "example.com. a.www.example.com. www.example.com.org."},
		{"*.example.com.", "a.example.com. a.b.example.com. *.example.com.", `example.com. a\.example.com. aexample.com.`},
		{"**.example.com", "example.com. example.com.example.com.", "com."},
		{"_a.**.example", "_a.example. _a.x._a.example.", "x._a.example. example."},
		{`\*.example`, "*.example.", "a.example."},
		{"*.bücher.example", "a.xn--bcher-kva.example.", "a.bucher.example."},
		{"**", ". a.b.", ""},
	} {
		var p Policy
		if err := p.Add("k.", Grant{Names: []string{c.pattern}}); err != nil {
			t.Fatal(err)
		}
		for name := range strings.FieldsSeq(c.in) {
			if !p.allows("k.", name, dns.TypeA) || p.allows("k.", name, dns.TypeNS) || p.allows("other.", name, dns.TypeA) {
				t.Errorf("%s should give its key, alone, the A of %s and not its NS", c.pattern, name)
			}
		}
		for name := range strings.FieldsSeq(c.out) {
			if p.allows("k.", name, dns.TypeA) {
				t.Errorf("%s matches %s", c.pattern, name)
			}
		}
	}
}
