//go:build external

package frontend

import (
	"cmp"
	"fmt"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/zonetest"
)

// With no remote configured, Knot sends no NOTIFY.
const knotConfig = `
server:
  listen: 127.0.0.1@%[2]s
  rundir: %[1]s
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
database:
  storage: %[1]s
log:
  - target: stderr
    any: error
zone:
  - domain: "%[3]s"
    file: %[1]s/zone
    journal-content: none
    zonefile-sync: -1
`

func startKnot(t *testing.T, origin string, records []dns.RR) (addr string) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	addr = l.Addr().String()
	l.Close()
	_, port, _ := net.SplitHostPort(addr)
	var zone strings.Builder
	for _, rr := range records {
		fmt.Fprintln(&zone, rr)
	}
	dir := t.TempDir()
	for name, text := range map[string]string{"zone": zone.String(), "conf": fmt.Sprintf(knotConfig, dir, port, origin)} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	knot := exec.CommandContext(t.Context(), "knotd", "-c", filepath.Join(dir, "conf"))
	knot.Stderr = t.Output()
	if err := knot.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = knot.Wait() })
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if m, err := dns.Exchange(newQuery(origin, dns.TypeSOA), addr); err == nil && m.Authoritative {
			return addr
		}
	}
	t.Fatal("Knot did not load the zone")
	return ""
}

// probes returns every stride-th name of a zone, with names around each.
func probes(origin string, records []dns.RR, stride int) []string {
	owners := make(map[string]bool)
	for _, rr := range records {
		owners[rr.Header().Name] = true
	}
	names := map[string]bool{origin: true}
	for i, owner := range slices.Sorted(maps.Keys(owners)) {
		if label, above, _ := strings.Cut(owner, "."); i%stride == 0 && owner != origin {
			for _, name := range []string{owner, "X." + owner, "a.b." + owner, label + "-." + above, dns.Fqdn(above)} {
				names[name] = true
			}
		}
	}
	return slices.Sorted(maps.Keys(names))
}

// A rival asks the same questions of the frontend and of Knot.
type rival struct {
	t                   *testing.T
	udp, tcp            *dns.Conn
	knotUDP, knotTCP    *dns.Conn
	compared, different int
}

// compareWithKnot gives Knot the records that f serves at origin.
func compareWithKnot(t *testing.T, f *fixture, origin string, records []dns.RR, stride int) {
	// Knot answers ANY and RRSIG from whichever set it loaded first.
	slices.SortStableFunc(records, func(a, b dns.RR) int { return loadOrder(a) - loadOrder(b) })
	knot := startKnot(t, origin, records)
	r := rival{t: t, udp: dial(t, "udp", f.addr), tcp: dial(t, "tcp", f.addr), knotUDP: dial(t, "udp", knot), knotTCP: dial(t, "tcp", knot)}
	for _, name := range probes(origin, records, stride) {
		for _, rrtype := range []uint16{dns.TypeA, dns.TypeNS, dns.TypeCNAME, dns.TypeSOA, dns.TypeMX, dns.TypeSRV, dns.TypeDNAME,
			dns.TypeDS, dns.TypeRRSIG, dns.TypeNSEC, dns.TypeDNSKEY, dns.TypeNSEC3, dns.TypeANY} {
			r.compare(name, rrtype, false, 0, 1232)
			r.compare(name, rrtype, true, 512, 800, 4096)
		}
	}
	t.Logf("%d responses compared, %d different", r.compared, r.different)
}

func loadOrder(rr dns.RR) int {
	if rrtype := rr.Header().Rrtype; rrtype != dns.TypeRRSIG && rrtype != dns.TypeNSEC {
		return int(rrtype)
	}
	return 1 << 16
}

// compare demands the same records over TCP. Over UDP (size 0 is without EDNS)
// the two compress differently, so ours must be a part of the whole response
// that is truncated only if Knot's is.
func (r *rival) compare(name string, rrtype uint16, dnssec bool, sizes ...uint16) {
	q := new(dns.Msg).SetQuestion(name, rrtype).SetEdns0(4096, dnssec)
	whole, got := ask(r.t, r.knotTCP, q), ask(r.t, r.tcp, q)
	excuse(whole)
	if !r.check(sameAnswer(got, whole) && slices.Equal(texts(got.Extra), slices.Compact(texts(whole.Extra))), q, got, whole) {
		return
	}
	for _, size := range sizes {
		if q.Extra = nil; size > 0 {
			q.SetEdns0(size, dnssec)
		}
		want, got := ask(r.t, r.knotUDP, q), ask(r.t, r.udp, q)
		complete := sameAnswer(got, whole) && subset(texts(got.Extra), texts(whole.Extra)) && subset(inDomainGlue(whole), texts(got.Extra))
		r.check(complete || got.Truncated && got.MsgHdr == want.MsgHdr, q, got, want)
	}
}

// excuse rewrites Knot's response in the two cases where we differ on purpose.
func excuse(knot *dns.Msg) {
	switch q := knot.Question[0]; {
	case q.Name == "backup.example." && (q.Qtype == dns.TypeMX || q.Qtype == dns.TypeANY):
		// It offers glue as the address of a mail server.
		knot.Extra = []dns.RR{knot.IsEdns0()}
	case q.Qtype == dns.TypeNSEC && len(knot.Answer) == 2 && len(knot.Ns) == 0:
		// It leaves out the proof for a wildcard NSEC that is its own proof.
		sig, _ := knot.Answer[1].(*dns.RRSIG)
		if labels := dns.SplitDomainName(q.Name); sig != nil && int(sig.Labels) < len(labels) && labels[0] != "*" {
			for _, rr := range knot.Answer {
				rr = dns.Copy(rr)
				rr.Header().Name = "*." + strings.Join(labels[len(labels)-int(sig.Labels):], ".") + "."
				knot.Ns = append(knot.Ns, rr)
			}
		}
	}
}

func (r *rival) check(ok bool, q, got, want *dns.Msg) bool {
	if r.compared++; !ok {
		if r.different++; r.different <= 40 {
			opt := cmp.Or(q.IsEdns0(), new(dns.OPT))
			r.t.Errorf("%s %s, size %d, DO %t\n got %s\nKnot %s", q.Question[0].Name, dns.Type(q.Question[0].Qtype), opt.UDPSize(), opt.Do(), describe(got), describe(want))
		}
	}
	return ok
}

func sameAnswer(a, b *dns.Msg) bool {
	return a.MsgHdr == b.MsgHdr && slices.Equal(a.Question, b.Question) &&
		slices.Equal(texts(a.Answer), texts(b.Answer)) && slices.Equal(texts(a.Ns), texts(b.Ns))
}

func inDomainGlue(m *dns.Msg) []string {
	return texts(slices.DeleteFunc(slices.Clone(m.Extra), func(rr dns.RR) bool {
		return m.Authoritative || !dns.IsSubDomain(m.Ns[0].Header().Name, rr.Header().Name)
	}))
}

func TestRootZoneAnswersAsKnotDoes(t *testing.T) {
	const path = "zones/root.zone"
	f := newFixture(t)
	origin, state := f.readFile(corpusPath(t, path))
	f.serveState(origin, state)
	compareWithKnot(t, f, origin, zonetest.Parse(t, ".", readCorpus(t, path)), 23)
}

func TestSignedZonesAnswerAsKnotDoes(t *testing.T) {
	plain := zonetest.Parse(t, zonetest.Origin, zonetest.Example)
	zones := map[string][]dns.RR{"unsigned": plain}
	for _, d := range []zonetest.Denial{zonetest.NSEC, zonetest.NSEC3, zonetest.OptOut} {
		zones[string(d)] = zonetest.Sign(zonetest.Origin, plain, d)
	}
	for name, records := range zones {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.serve(zonetest.Origin, records)
			compareWithKnot(t, f, zonetest.Origin, records, 1)
		})
	}
}
