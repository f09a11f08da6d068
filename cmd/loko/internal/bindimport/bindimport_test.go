package bindimport

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/BurntSushi/toml"

	"github.com/loko-dns/loko/internal/dns/transfer"
	"github.com/loko-dns/loko/internal/dnsdata/namedconf"
	"github.com/loko-dns/loko/internal/dnsdata/tsig"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
)

const (
	records = "; kept\n$TTL 60\n@ SOA ns.example. admin.example. 5 1 1 1 1\n@ NS ns.example.\n"
	secret  = "c2VjcmV0c2VjcmV0"
	twoKeys = `key k { algorithm hmac-sha256; secret "` + secret + `"; };
		key j { algorithm hmac-md5; secret "` + secret + `"; };`
	primary = `type primary; file "db";`
)

// bindRoot returns a chroot with some files that a configuration may name.
func bindRoot(t testing.TB) string {
	root := t.TempDir()
	journal := func(last string) string {
		return ";BIND LOG V9.2\n\x00" + "\x00\x00\x00\x01....\x00\x00\x00" + last + "...."
	}
	for name, text := range map[string]string{
		"db": records, "db2": records, "bad": "@ SOA", "nested": records + "$INCLUDE /more\n", "more": "www A 192.0.2.1\n",
		"ahead": journal("\x06"), "level": journal("\x05"), "cert": "", "Ka.+013+00001.private": "", "Kaa.+013+00002.private": "",
		"signed": records + "@ DNSKEY 257 3 15 " + strings.Repeat("A", 43) + "=\n",
	} {
		if err := os.WriteFile(filepath.Join(root, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return root
}

func convert(root, text string) (*Result, error) {
	if err := os.WriteFile(filepath.Join(root, "named.conf"), []byte(text), 0o600); err != nil {
		return nil, err
	}
	config, err := namedconf.Read("/named.conf", root)
	if err != nil {
		return nil, err
	}
	return Convert(config)
}

// check returns what would keep a name server from reading the rules.
func check(r *Result) error {
	var serve struct {
		Allow  []string `toml:"allow-transfer"`
		Notify []string `toml:"notify"`
	}
	_, serveErr := toml.Decode(r.files[configFile], &serve)
	_, signerErr := toml.Decode(r.files[signerFile], new(struct{}))
	keys := tsig.Keyring{}
	for line := range strings.Lines(r.files[keysFile]) {
		name := strings.Split(line, `"`)[1]
		keys[name] = tsig.Key{Name: name}
	}
	_, err := transfer.ParseRules(serve.Allow, serve.Notify, keys)
	return errors.Join(serveErr, signerErr, err)
}

func manyNetworks() (list string) {
	for i := range 10 { // each of which cuts IPv6 into over a hundred
		list += fmt.Sprintf("!%x::1; ", 0x2000+i)
	}
	return list + "any;"
}

// Each case wants some texts in the files, each of which is shown after "== NAME". One after ! must be absent.
var cases = map[string]struct {
	conf string
	want []string
}{
	"defaults": {
		`zone a { ` + primary + ` };`,
		[]string{
			`dns = [":53"]`, `zones = ["zones/a.zone"]`, "$ORIGIN a.\n; kept", "!allow-transfer =", "!signer.toml",
			"named.conf:1: options: some zones have no allow-transfer", "no NOTIFY to the servers in a zone's NS",
		},
	},
	"stock": {
		`options { dnssec-validation auto; recursion no; frobnicate 1; }; logging { channel c { null; }; };
		zone "." { type hint; file "x"; }; zone localhost { ` + primary + ` }; zone b CH { ` + primary + ` };
		key rndc-key { algorithm hmac-md5; secret "` + secret + `"; }; acl idle { any; };`,
		[]string{
			":1: dnssec-validation: LOKO never recurses", "!recursion:", "frobnicate: LOKO has no such", ":1: logging: set log-file",
			":2: zone .: left out: type hint", "zone localhost: left out", "zone b: left out: LOKO serves only class IN",
			":3: key rndc-key: left out", "acl idle: nothing that", "!" + secret, "!zones =", "!: file:",
		},
	},
	"odd but valid": {
		`acl blackhole { 10/8; }; options { deny-answer-addresses { blackhole; } except-from { "a"; }; };
		zone "blackhole" IN { ` + primary + ` }; zone t { ` + primary + ` template x; };`,
		[]string{`zones = ["zones/blackhole.zone"]`, "templates are not read"},
	},
	"listeners": {
		`tls t { cert-file "/cert"; key-file "cert"; ciphers "X"; }; tls m { cert-file "cert"; key-file "cert"; ca-file "cert"; };
		acl own { 192.0.2.2; 192.0.2.3; }; options { port 5353; listen-on { !192.0.2.1; own; 192.0.2.1; 10/8; };
		listen-on-v6 { none; }; listen-on tls t { localhost; }; listen-on tls t { 192.0.2.1; };
		listen-on-v6 port 8443 tls t http default { ::1; }; listen-on port 1 tls m { any; }; listen-on port 2 tls ephemeral { any; }; };`,
		[]string{
			`dns = ["192.0.2.2:5353", "192.0.2.3:5353"]`, `dns-tls = ["0.0.0.0:853"]`, `dns-https = ["[::1]:8443"]`, `tls-cert = "ROOT/cert"`,
			"not on networks", "does not ask clients for certificates", "needs a certificate in files", "ciphers: LOKO has no",
		},
	},
	"options": {
		`options { server-id "a\"b"; cookie-secret "000102030405060708090a0b0c0d0e0f"; cookie-secret "00";
		rate-limit { all-per-second 50; responses-per-second 5; slip 0; }; dnstap { all; }; dnstap-output unix "/s"; };`,
		[]string{
			`nsid = "a\"b"`, "== cookie.secret\n000102", "cookie-secret: left out", "rate-limit = 50\nrate-limit-slip = 0",
			"responses-per-second: LOKO has one rate limit", `dnstap = "unix:ROOT/s"`,
		},
	},
	"a limit that only logs": {
		`options { rate-limit { responses-per-second 5; log-only yes; }; };`, []string{"!rate-limit =", "it only logs"},
	},
	"rules for all zones": {
		twoKeys + `options { allow-transfer { 192.0.2.0/24; key k; }; blackhole { 192.0.2.128/25; }; notify no; };
		zone a { ` + primary + ` };`,
		[]string{`"192.0.2.0/25",`, `"192.0.3.0/24,key:k.",`, `!"key:k."`, "!NOTIFY", "drop them in a firewall"},
	},
	"rules for each zone": {
		twoKeys + `primaries others port 54 { 192.0.2.8; 2001:db8::8 port 55 key j; }; server 192.0.2/24 { keys k; bogus no; };
		options { allow-transfer { key k; }; notify explicit; notify-source 192.0.2.1; };
		zone a { ` + primary + ` also-notify { others; }; };
		zone b { ` + primary + ` allow-transfer { none; }; };
		zone "c=d" { ` + primary + ` allow-transfer transport tls { !{ !10/8; any; }; key j; }; };
		zone e { ` + primary + ` allow-transfer { !key j; 10/8; key gone; }; };
		zone f { ` + primary + ` allow-transfer port 54 { any; }; };`,
		[]string{
			`allow-transfer = ["a.=key:k.", "c\\061d.=10.0.0.0/8,key:j.,tls"]`,
			`notify = ["a.=192.0.2.8:54,key:k.,from:192.0.2.1", "a.=[2001:db8::8]:55,key:j."]`,
			"cannot refuse one key alone", "key gone. is left out", "cannot keep transfers to one port", "bogus: LOKO has no",
		},
	},
	"zones with like lists": {
		twoKeys + `options { notify no; allow-transfer { 192.0.2.1; }; };
		view in { match-clients { 10/8; }; allow-transfer { 10.0.0.1; }; zone a { ` + primary + ` }; };
		view out { zone b { ` + primary + ` }; zone c { ` + primary + ` }; zone d { ` + primary + ` allow-transfer { { key k; }; }; };
		zone e { ` + primary + ` allow-transfer { { key j; }; }; }; zone f { ` + primary + ` allow-transfer { key gone; }; };
		zone g { ` + primary + ` allow-transfer { key gone; }; }; };`,
		[]string{
			`"a.=10.0.0.1"`, `"b.=192.0.2.1"`, `"c.=192.0.2.1"`, `"d.=128.0.0.0/1,key:k."`, `"e.=128.0.0.0/1,key:j."`,
			":5: allow-transfer: what it says of key gone.", ":6: allow-transfer: what it says of key gone.",
		},
	},
	"files": {
		`zone a { type master; file "nested"; }; zone b { type primary; file "bad"; }; zone c { type primary; file "gone"; };
		zone d { ` + primary + ` journal "ahead"; }; zone e { ` + primary + ` journal "level"; };
		zone f { ` + primary + ` masterfile-format raw; }; zone "0/25.g" { ` + primary + ` }; zone "0-25.g" { ` + primary + ` };`,
		[]string{
			`zones = ["zones/a.zone", "zones/e.zone", "zones/0-25.g.zone", "zones/0-25.g-2.zone"]`, "192.0.2.1", "!$INCLUDE",
			"zone b: left out: ROOT/bad:1:", "no file ROOT/gone", "run `rndc sync`", "named-compilezone -j -f raw",
		},
	},
	"signed zones": {
		`options { dnssec-policy default; }; zone a { ` + primary + ` allow-transfer { 192.0.2.1; }; };
		zone b { type secondary; primaries { 192.0.2.1; }; dnssec-policy none; inline-signing yes; };
		zone c { ` + primary + ` dnssec-policy none; auto-dnssec maintain; }; zone d { ` + primary + ` dnssec-policy none; };
		zone e { type primary; file "signed"; dnssec-policy none; };`,
		[]string{
			`zones = ["zones/d.zone", "zones/e.zone"]`, "![[follow]]", "`loko dnssec import a. ROOT/Ka.+013+00001.private`",
			"zone b: left out: BIND signs it", "zone c: left out: BIND signs it", "zone e: it is served with its file's signatures",
			`"a.=192.0.2.1"`,
		},
	},
	"secondaries": {
		twoKeys + `tls t { ca-file "cert"; remote-hostname "p.example"; };
		options { catalog-zones { zone "cat" default-primaries { 192.0.2.9; }; zone "lost"; }; };
		zone a { type slave; file "x"; masters { 192.0.2.1 port 54 key k; 192.0.2.2; }; };
		zone b { type secondary; primaries { 192.0.2.1 tls t; }; }; zone c { type secondary; primaries { 192.0.2.1 tls ephemeral; }; };
		zone d { type secondary; primaries { 192.0.2.1; }; allow-query { 10/8; }; };
		zone cat { type secondary; primaries { 192.0.2.9 key j; }; allow-query { none; }; };`,
		[]string{
			"relay = true", "[[follow]]\nzone = \"a.\"\nprimary = \"192.0.2.1:54\"\nkey = \"k.\"\n", "follows one primary",
			`primary = "tls://192.0.2.1:853#p.example"`, `!"c."`, "view = \"restricted\"\nlisten = \"127.0.0.1:0\"\nrelay = true\n\n[[follow]]\nzone = \"d.\"",
			"[[follow-catalog]]\nzone = \"cat.\"\nprimary = \"192.0.2.9:53\"\nkey = \"j.\"\n", "zone lost: left out",
		},
	},
	"a restricted catalog": {
		`options { allow-query { 10/8; }; catalog-zones { zone "cat"; }; }; zone cat { type secondary; primaries { 192.0.2.9; }; };`,
		[]string{"!follow-catalog", "not for everybody"},
	},
	"updates": {
		twoKeys + `zone a { ` + primary + ` allow-update { key k; 10/8; }; };
		zone b { ` + primary + ` update-policy { grant k name *.x.b. TXT; grant * selfsub . A; grant j wildcard *.b A AAAA;
			grant j name w.b A(1); deny k name s.b; grant k zonesub ANY; grant X krb5-self .; grant j name other. A; }; };
		zone c { ` + primary + ` allow-update { !{ !10/8; any; }; key k; }; }; zone d { ` + primary + ` update-policy local; };
		zone e { ` + primary + ` update-policy { grant k subdomain . TXT; }; }; zone sub.e { ` + primary + ` };`,
		[]string{
			"key = \"k.\"\nnames = [\"**.a.\"]\ntypes = [\"ANY\"]", `names = ["\\042.x.b."]`, `names = ["*.b."]`, `!"**.b."`, `!"w.b."`,
			`!"**.c."`, `!"**.e."`, `!"other."`, `!"**.k."`, "what goes by address is left out", "so is the deny before it",
			"no count of records", "only by its TSIG key", "no session key", "also let key k. change zone sub.e.",
		},
	},
	"restricted zones": {
		twoKeys + `options { allow-query { 10/8; }; }; zone a { ` + primary + ` allow-query { any; }; }; zone b { ` + primary + ` };
		zone c { ` + primary + ` allow-query { 10.128/9; key k; }; allow-transfer { any; }; };
		zone d { ` + primary + ` allow-query { none; }; }; zone e { ` + primary + ` allow-query-on { 10.0.0.1; }; };`,
		[]string{
			`zones = ["zones/a.zone"]`, "zone d: left out", "zone e: left out", `allow-transfer = ["c.=10.128.0.0/9", "c.=key:k."]`,
			"loko view add restricted --from 10.128.0.0/9\nloko apply --view restricted views/restricted/b.zone\n" +
				"loko apply --view restricted views/restricted/c.zone\nloko view add restricted-2 --from 10.0.0.0/9\n" +
				"loko apply --view restricted-2 views/restricted/b.zone\nloko view add restricted-3 --key k.\n" +
				"loko apply --view restricted-3 views/restricted/c.zone\n",
		},
	},
	"more networks than a view takes": {
		`zone a { ` + primary + ` allow-query { ` + manyNetworks() + ` }; };`,
		[]string{"!zones =", "!== views.sh", "would need over 1024 networks"},
	},
	"a blackhole for all but some": {
		`options { blackhole { !10/8; any; }; }; zone a { ` + primary + ` };`, []string{"!zones =", "--from 10.0.0.0/8\n"},
	},
	"views": {
		twoKeys + `view "Office; $(x)" { match-clients { key k; 10/8; }; allow-transfer { any; };
			zone a { type primary; file "db2"; allow-update { key j; }; }; zone same { ` + primary + ` }; };
		view lab { match-clients { 10.1/16; 172.16/12; }; zone a { in-view "Office; $(x)"; }; };
		view world { zone a { ` + primary + ` allow-transfer { 10.0.0.2; 192.0.2.2; }; allow-update { key j; }; };
			zone same { ` + primary + ` }; };
		view late { zone z { ` + primary + ` }; };`,
		[]string{
			`zones = ["zones/a.zone", "zones/same.zone"]`, "!x/same", "zone z: left out", "![[allow]]", "also updates in another view",
			"loko view add office-x --from 10.0.0.0/8 --key k.\nloko apply --view office-x views/office-x/a.zone\n",
			"loko view add lab --from 172.16.0.0/12\n", `"a.=key:k."`, `"a.=10.0.0.0/8"`, `"a.=192.0.2.2"`,
		},
	},
	"the insiders' view comes last": {
		`view out { match-clients { !localnets; any; }; zone a { ` + primary + ` }; }; view in { zone b { ` + primary + ` }; };`,
		[]string{`zones = ["zones/a.zone"]`, "view add in --from 127.0.0.0/8,::1\n", "localnets: this depends on BIND's machine"},
	},
	"no view is for all": {
		`view most { match-clients { !10/8; any; }; zone a { ` + primary + ` }; };`, []string{"!zones =", "view add most"},
	},
	"views by destination": {
		`view out { match-destinations { 192.0.2.1; }; }; view in { zone b { ` + primary + ` }; };`,
		[]string{"!zones =", "!== views.sh", "view out: left out", "view in: left out"},
	},
	"a key that picks the public view": {
		twoKeys + `view in { match-clients { !key j; 10/8; }; zone a { type primary; file "db2"; }; };
		view out { zone a { ` + primary + ` allow-transfer { !{ !10.0.0.2; any; }; key j; }; }; };`,
		[]string{`allow-transfer = ["a.=10.0.0.2,key:j."]`, "loko view add outside --key j.\n", "!also gives"},
	},
	"a key that picks two views": {
		twoKeys + `view one { match-clients { !key j; 10/8; }; zone a { type primary; file "db2"; allow-transfer { 10.0.0.2; }; }; };
		view two { match-clients { 10/7; }; zone a { type primary; file "db2"; allow-update { key k; }; }; }; view out { };`,
		[]string{
			"!allow-transfer =", "view one: LOKO also gives this view to some who sign with key j.", "gives them another view",
			"view two: key j. does not pick this view", "== signer-two.keys\nkey \"k.\"", "view = \"two\"", "!signer-config",
		},
	},
}

func TestConvert(t *testing.T) {
	root := bindRoot(t)
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			r, err := convert(root, c.conf)
			if err != nil {
				t.Fatal(err)
			}
			if err := check(r); err != nil {
				t.Error(err)
			}
			var all strings.Builder
			for _, file := range slices.Sorted(maps.Keys(r.files)) {
				fmt.Fprintf(&all, "== %s\n%s", file, strings.ReplaceAll(r.files[file], root, "ROOT"))
			}
			for _, want := range c.want {
				if text, absent := strings.CutPrefix(want, "!"); strings.Contains(all.String(), text) == absent {
					t.Errorf("want %q", want)
				}
			}
			if strings.Contains(r.files[NotesFile], secret) || t.Failed() {
				t.Error(&all)
			}
		})
	}
}

func TestWhatBINDWouldRefuse(t *testing.T) {
	root := bindRoot(t)
	for conf, want := range map[string]string{
		"// nothing": "has no statements",
		"options {\nrecursion no\nallow-query { none; }; };":             "named.conf:2: this statement runs into the next",
		`zone a { ` + primary + ` notify no; notify yes; };`:             "notify is given twice",
		`zone a { ` + primary + ` allow-query { nobody; }; };`:           `"nobody" is not an address`,
		`zone a { ` + primary + ` allow-query none; };`:                  "expected one list",
		`zone a { ` + primary + ` }; zone A. { ` + primary + ` };`:       "defined twice",
		`zone a { ` + primary + ` } zone b { ` + primary + ` };`:         "runs into the next",
		`zone a { ` + primary + ` }; view v { };`:                        "every zone must be in one",
		`zone a { type secondary; primaries { ns1.example; }; };`:        "neither an address nor",
		`zone a { type secondary; primaries { 192.0.2.1 port 1e9; }; };`: "is not a number",
	} {
		if _, err := convert(root, conf); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", conf, err)
		}
	}
}

func TestWriteIsAllOrNothing(t *testing.T) {
	r, err := convert(bindRoot(t), twoKeys+`zone "a b" { `+primary+` };`)
	if err != nil {
		t.Fatal(err)
	}
	for _, folder := range []string{t.TempDir(), filepath.Join(t.TempDir(), "new")} {
		if err := r.Write(folder); err != nil {
			t.Fatal(err)
		}
		if info, err := os.Stat(filepath.Join(folder, keysFile)); err != nil || info.Mode().Perm() != 0o600 {
			t.Errorf("the keys: %v, %v", info, err)
		}
		if z, err := zonefile.Read(filepath.Join(folder, "zones/a-032b.zone"), zonefile.Options{}); err != nil || z.Origin != `a\ b.` {
			t.Errorf("the zone: %v, %v", z, err)
		}
		if err := r.Write(folder); err == nil || !strings.Contains(err.Error(), "is not empty") {
			t.Errorf("a second time: %v", err)
		}
	}
	r.files[keysFile+"/beneath a file"] = ""
	parent := t.TempDir()
	for _, folder := range []string{parent, filepath.Join(parent, "new")} {
		err := r.Write(folder)
		if left, _ := os.ReadDir(parent); err == nil || len(left) > 0 {
			t.Errorf("after %v, there is %v", err, left)
		}
	}
}

func TestShellLineKeepsTextAsText(t *testing.T) {
	if _, err := exec.LookPath("sh"); err != nil {
		t.Skip(err)
	}
	words := []string{"it's", "$(false)", "a b\nc", `\"`, "*", "~", ""}
	got, err := exec.Command("sh", "-c", "printf '%s|' "+shellLine(words...)).Output()
	if err != nil || string(got) != strings.Join(words, "|")+"|" {
		t.Errorf("got %q, %v", got, err)
	}
}

func FuzzConvert(f *testing.F) {
	for _, c := range cases {
		f.Add(c.conf)
	}
	root := bindRoot(f)
	f.Fuzz(func(t *testing.T, conf string) {
		if strings.Contains(conf, "..") { // which would leave the chroot
			t.Skip()
		}
		if r, err := convert(root, conf); err == nil {
			if err := check(r); err != nil {
				t.Errorf("%v in\n%s", err, r.files[configFile])
			}
		}
	})
}

func TestRulesThatServeCouldNotReadAreLeftOut(t *testing.T) {
	var conf strings.Builder
	conf.WriteString("acl many { " + manyNetworks() + " };")
	for i := range 400 {
		fmt.Fprintf(&conf, "zone z%d { %s allow-transfer { many; }; };", i, primary)
	}
	r, err := convert(bindRoot(t), conf.String())
	if err != nil {
		t.Fatal(err)
	}
	if strings.Contains(r.files[configFile], "allow-transfer") || !strings.Contains(r.files[NotesFile], "over 8 MiB") {
		t.Errorf("the settings take %d bytes, and the notes are\n%s", len(r.files[configFile]), r.files[NotesFile])
	}
}
