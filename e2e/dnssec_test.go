//go:build external

package e2e

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/signer"
)

// Times of two seconds let rollovers run on the real clock, as caches do.
const briefApex = "$TTL 2\n@ SOA ns.signed.example. admin 1 2 2 1209600 2\n@ NS ns.signed.example.\n"

const signedZone = briefApex + `ns A 127.0.0.1
WWW A 192.0.2.1
alias CNAME WWW
*.wild TXT any
secure NS ns
insecure NS ns
`

func parentDS(t *testing.T, home *lab.Home, origin string) *dns.DS {
	t.Helper()
	rr, err := dns.NewRR(home.Run("ds", origin))
	if err != nil {
		t.Fatal(err)
	}
	return rr.(*dns.DS)
}

func TestValidatorsAcceptAKeylessEdge(t *testing.T) {
	for _, algorithm := range []string{"ecdsap256", "ed25519"} {
		t.Run(algorithm, func(t *testing.T) {
			t.Parallel()
			const origin = "signed.example."
			home := lab.NewHome(t)
			root := home.Found("root", "--dnssec", "--algorithm", algorithm,
				lab.WriteFile(t, origin+"zone", signedZone), lab.WriteFile(t, "secure."+origin+"zone", briefApex+"@ TXT child\n"))
			home.Run("apply", lab.WriteFile(t, "insecure."+origin+"zone", briefApex+"@ TXT child\n"))
			home.Run(append([]string{"set", "--ttl", "2", "secure." + origin}, strings.Fields(home.Run("ds", "secure."+origin))[3:]...)...)
			edge, owner := home.Join(root, "edge"), home.Signer(root)

			ds := parentDS(t, home, origin)
			resolver := startUnbound(t, edge, ds)
			resolver.validate(t)
			validateWithDelv(t, edge, ds)

			// The resolver keeps its cache, and is asked all along.
			reach := func(stages string) {
				t.Helper()
				lab.Eventually(t, func() error {
					if _, err := owner.Maintain(t.Context(), origin); err != nil {
						t.Fatal(err)
					}
					resolver.validate(t)
					status, err := owner.Signing(t.Context(), origin)
					var got []string
					for _, k := range status.Keys {
						got = append(got, k.Stage)
					}
					if err == nil && strings.Join(got, " ") != stages {
						err = fmt.Errorf("the keys are %q, not %q", got, stages)
					}
					return err
				})
				validateWithDelv(t, edge, ds)
				verifyExport(t, home, origin)
			}
			home.Run("dnssec", "rollover", origin, "zsk")
			reach("active retired active")
			reach("active active")

			home.Run("dnssec", "rollover", origin, "ksk")
			reach("active active offered")
			old := ds
			ds = parentDS(t, home, origin)
			resolver = startUnbound(t, edge, ds)
			resolver.validate(t)
			home.Run("dnssec", "confirm", origin, "--parent-ttl", "1s")
			reach("active active")

			// The validators can fail: the old anchor no longer leads anywhere.
			if said := delv(t, edge, old, "www."+origin, dns.TypeA); strings.Contains(said, "fully validated") {
				t.Errorf("delv accepts a removed key:\n%s", said)
			}
			if r := startUnbound(t, edge, old).query(t, "www."+origin, dns.TypeA); r.Rcode != dns.RcodeServerFailure {
				t.Errorf("Unbound accepts a removed key:\n%v", r)
			}
		})
	}
}

func TestOptOutLeavesOnlyWhatIsMissingInsecure(t *testing.T) {
	t.Parallel()
	const origin = "signed.example."
	home := lab.NewHome(t)
	root := home.Found("root", lab.WriteFile(t, origin+"zone", signedZone+"child.empty NS ns\n"),
		lab.WriteFile(t, "insecure."+origin+"zone", briefApex+"@ TXT child\n"))
	home.Run("dnssec", "on", "--opt-out", origin)
	resolver := startUnbound(t, root, parentDS(t, home, origin))
	for a, secure := range map[signedAnswer]bool{
		{"www." + origin, dns.TypeA, dns.RcodeSuccess, true}:           true,
		{"www." + origin, dns.TypeMX, dns.RcodeSuccess, false}:         true,
		{"empty." + origin, dns.TypeA, dns.RcodeSuccess, false}:        true,
		{"nothing." + origin, dns.TypeA, dns.RcodeNameError, false}:    false,
		{"x.empty." + origin, dns.TypeA, dns.RcodeNameError, false}:    false,
		{"a.wild." + origin, dns.TypeTXT, dns.RcodeSuccess, true}:      false,
		{"a.wild." + origin, dns.TypeMX, dns.RcodeSuccess, false}:      false,
		{"child.empty." + origin, dns.TypeDS, dns.RcodeSuccess, false}: false,
		{"insecure." + origin, dns.TypeTXT, dns.RcodeSuccess, true}:    false,
	} {
		r := resolver.query(t, a.name, a.rrtype)
		if r.AuthenticatedData != secure || r.Rcode != a.rcode || len(r.Answer) > 0 != a.records {
			t.Errorf("Unbound, for %+v:\n%v", a, r)
		}
	}
}

func TestTheLastReleaseSignsOnlyWhatItKnows(t *testing.T) {
	t.Parallel()
	const origin = "signed.example."
	home, older := lab.NewHome(t), lab.NewHome(t)
	older.Dir, older.Binary = home.Dir, lab.Released(t)
	home.Found("root", "--dnssec", "--signer=false", lab.WriteFile(t, origin+"zone", signedZone))
	home.Run("dnssec", "rollover", origin, "ksk")
	home.Run("dnssec", "set", "--nsec3", "--zonemd", origin)
	for _, args := range [][]string{{"set", "new." + origin, "TXT", "x"}, {"dnssec", "resign", origin}} {
		wantFailure(t, older.Try(args...), "upgrade loko")
	}
	home.Run("dnssec", "set", "--nsec3=false", "--zonemd=false", origin)
	older.Run("set", "new."+origin, "TXT", "x")
	older.Run("dnssec", "rollover", origin, "zsk")
	older.Run("dnssec", "resign", "--all", origin)
	home.Run("set", "newer."+origin, "TXT", "x")
	verifyExport(t, home, origin)
}

func TestRandomEditsLeaveAValidZone(t *testing.T) {
	for _, setting := range []string{"--nsec3=false", "--nsec3", "--opt-out", "--zonemd"} {
		t.Run(setting, func(t *testing.T) {
			t.Parallel()
			editAtRandom(t, setting)
		})
	}
}

func editAtRandom(t *testing.T, setting string) {
	const origin = "signed.example."
	home := lab.NewHome(t)
	root := home.Found("root", "--allow-transfer", "127.0.0.1")
	home.Run("apply", lab.WriteFile(t, origin+"zone", signedZone))
	var ldnsFlags []string
	if home.Run("dnssec", "on", setting, origin); setting == "--zonemd" {
		ldnsFlags = []string{"-Z"}
	}
	owner, r := home.Signer(root), rand.New(rand.NewPCG(1, 2))
	for step := range 300 {
		name := origin
		for range 1 + r.IntN(3) {
			name = []string{"a.", "b.", "Ab."}[r.IntN(3)] + name
		}
		var err error
		set := func(name, rrtype, data string) {
			if err == nil {
				_, err = owner.Set(t.Context(), signer.Record{Name: name, Type: rrtype, Data: strings.Fields(data)})
			}
		}
		switch r.IntN(10) {
		case 0:
			set(name, "NS", "ns."+name)
			set("ns."+name, "A", "127.0.0.1")
		case 1:
			set(name, "NS", "ns")
			set(name, "DS", "1 13 2 "+strings.Repeat("ab", 32))
		case 2:
			set("*."+name, "TXT", fmt.Sprint(step))
		case 3, 4:
			set(name, "MX", fmt.Sprint(step, " Mail"))
		default:
			_, err = owner.Delete(t.Context(), signer.Record{Name: name})
		}
		if err != nil {
			t.Fatalf("step %d: %v", step, err)
		}
		if step%10 == 9 {
			verifyExport(t, home, origin, ldnsFlags...)
		}
	}
	transferred, err := wholeZone(root.DNS, origin)
	must(t, err)
	must(t, verifyZone(t, origin, transferred, home.Run("ds", origin), ldnsFlags...))
	if setting == "--zonemd" {
		// With NSEC3 and ZONEMD ldns 1.8.3 can loop for ever, on zones that it signed too.
		home.Run("dnssec", "set", "--nsec3", origin)
		const script = "import sys, dns.zone; dns.zone.from_file(sys.argv[1], sys.argv[2], relativize=False).verify_digest()"
		runIn(t, "", "/usr/bin/python3", "-c", script, lab.WriteFile(t, "zone", home.Run("export", origin)), origin)
	}
}
