package acl

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/loko-dns/loko/internal/dnsdata/namedconf"
)

func evaluate(t *testing.T, list string) (Bounds, error) {
	path := filepath.Join(t.TempDir(), "named.conf")
	const acls = "acl most { !10.0.0.0/9; 10/8; }; acl loop { loop; };"
	if err := os.WriteFile(path, []byte(acls+"list {"+list+"};"), 0o600); err != nil {
		t.Fatal(err)
	}
	config, err := namedconf.Read(path, "")
	if err != nil {
		t.Fatal(err)
	}
	named := map[string]*namedconf.Statement{"most": config.Top.Block()[0], "loop": config.Top.Block()[1]}
	e := Evaluator{Named: func(name string) *namedconf.Statement { return named[name] }, Unknown: func(*namedconf.Statement) {}}
	return e.Evaluate(config.Top.Block()[2])
}

func TestWhoIsSureToBeLetIn(t *testing.T) {
	for list, want := range map[string]string{
		"":                               "[]",
		"any;":                           "[0.0.0.0/0 ::/0]",
		"!none;":                         "[0.0.0.0/0 ::/0]",
		"none; 10/8;":                    "[]",
		"{ none; }; 10/8;":               "[10.0.0.0/8]",
		"10/8; !10.0.0.1;":               "[10.0.0.0/8]",
		"MOST;":                          "[10.128.0.0/9]",
		"most; 10.0.0.1;":                "[10.0.0.1/32 10.128.0.0/9]",
		"!most; 10/8;":                   "[10.0.0.0/9]",
		"!{ !10/8; };":                   "[]",
		"::ffff:10.0.0.1;":               "[]",
		"key K; 10/8;":                   "[10.0.0.0/8] k.:[0.0.0.0/0 ::/0]",
		"!key k; 10/8;":                  "[10.0.0.0/8] k.:[]",
		"!{ !10/8; any; }; key k;":       "[] k.:[10.0.0.0/8]",
		"localhost;":                     "[127.0.0.1/32 ::1/128]",
		"192.0.2.1; !localnets; any;":    "[192.0.2.1/32]",
		"!geoip country XX; any;":        "[]",
		"!{ !localnets; any; }; any;":    "[127.0.0.0/8 ::1/128]",
		"geoip country XX; 2001:db8::1;": "[2001:db8::1/128]",
	} {
		bounds, err := evaluate(t, list)
		got := fmt.Sprint(bounds.Surely.Networks())
		for _, key := range bounds.Surely.Keys() {
			got += fmt.Sprintf(" %s:%v", key, bounds.Surely.From(key).Networks())
		}
		if err != nil || got != want || !bounds.Perhaps.Covers(bounds.Surely) {
			t.Errorf("{ %s } lets in %s, %v; want %s", list, got, err, want)
		}
	}
}

func TestFaults(t *testing.T) {
	for list, want := range map[string]string{
		"loop;":              "includes itself",
		"nobody;":            `"nobody" is not an address`,
		"10.0.0.1/8;":        "did you mean 10.0.0.0/8?",
		"10.0.0.1 10.0.0.2;": "a semicolon is missing",
		"!;":                 "expected one list",
	} {
		if _, err := evaluate(t, list); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("{ %s }: %v", list, err)
		}
	}
}
