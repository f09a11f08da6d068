package e2e

import (
	"fmt"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

const relayZone = "$ORIGIN example.com.\n$TTL 60\n@ SOA ns admin 1 7200 3600 1209600 60\n@ NS ns\nns A 192.0.2.53\nwww A 192.0.2.10\n"

// A relayTree is a root whose signer relays, and an edge that has no key.
type relayTree struct {
	home       *lab.Home
	root, edge *lab.Proxy
}

func startRelayTree(t *testing.T, serveFlags ...string) relayTree {
	t.Helper()
	r := relayTree{home: lab.NewHome(t)}
	flags := []string{"--signer-relay", "--signer-listen", lab.FreeAddr(t), "--signer-tsig-key", updateKey}
	r.root = r.home.Found("root", append(append(flags, serveFlags...), lab.WriteFile(t, "example.com.zone", relayZone))...)
	r.edge = r.home.Join(r.root, "edge")
	r.root.Await("the name servers relay to this signer")
	return r
}

func TestReplyWithinDoesNotWaitForADeadEdge(t *testing.T) {
	t.Parallel()
	// No update could wait out this lease, and still be answered in the time that its client allows.
	r := startRelayTree(t, "--lease", "1m", "--signer-allow", "updater=**.example.com", "--signer-reply-within", "updater=100ms",
		"--signer-tsig-key", "patient:"+updateSecret, "--signer-allow", "patient=**.example.com")
	dead := r.home.Join(r.root, "dead")
	must(t, sendUpdate(r.edge.DNS, "first.example.com. 60 A 192.0.2.1"))
	must(t, dead.Answers("first.example.com.", dns.TypeA, "192.0.2.1"))
	dead.Kill()

	patient := make(chan error, 1)
	go func() {
		m := new(dns.Msg).SetUpdate("example.com.")
		m.Insert([]dns.RR{&dns.TXT{Hdr: dns.RR_Header{Name: "patient.example.com.", Rrtype: dns.TypeTXT}, Txt: []string{"x"}}})
		client := dns.Client{Net: "tcp", Timeout: 2 * time.Minute, TsigSecret: map[string]string{"patient.": updateSecret}}
		_, _, err := client.Exchange(m.SetTsig("patient.", dns.HmacSHA256, 300, time.Now().Unix()), r.edge.DNS)
		patient <- err
	}()
	lab.Eventually(t, func() error { return r.root.Answers("patient.example.com.", dns.TypeTXT, `"x"`) })
	for i := range 3 {
		record := fmt.Sprintf("h%d.example.com. 60 A 192.0.2.1", i)
		must(t, sendUpdate(r.edge.DNS, record))
		must(t, sendUpdate(r.edge.DNS, record)) // which changes nothing
	}
	select {
	case err := <-patient:
		t.Errorf("a key without reply-within was answered while the edge held a lease: %v", err)
	default:
	}

	r.root.Kill()
	r.root.Start()
	for i := range 3 {
		lab.Eventually(t, func() error { return r.root.Answers(fmt.Sprintf("h%d.example.com.", i), dns.TypeA, "192.0.2.1") })
	}
}
