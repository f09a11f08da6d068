//go:build external

package e2e

import (
	"net"
	"os/exec"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

func TestExternalDNSAtAnEdge(t *testing.T) {
	t.Parallel()
	r := startRelayTree(t, "--signer-allow", "**.k8s.example.com")
	host, port, _ := net.SplitHostPort(r.edge.DNS)
	exerciseExternalDNS(t, r.edge, "--provider=rfc2136", "--rfc2136-host="+host, "--rfc2136-port="+port,
		"--rfc2136-zone=example.com", "--rfc2136-tsig-keyname=updater", "--rfc2136-tsig-secret="+updateSecret,
		"--rfc2136-tsig-secret-alg=hmac-sha256", "--rfc2136-tsig-axfr", "--rfc2136-min-ttl=60s")
}

func TestTheRelayBesideTheLastRelease(t *testing.T) {
	t.Parallel()
	const record = "new.example.com. 60 A 192.0.2.1"
	t.Run("as the parent of an edge", func(t *testing.T) {
		t.Parallel()
		r := startRelayTree(t, "--signer-allow", "**.example.com")
		old := r.home.NewProxy("old", "--join", r.home.Invite(r.root))
		released := *r.home
		released.Binary = lab.Released(t)
		old.Home = &released
		old.Start()
		below := r.home.Join(old, "below", "--fixed-parent")
		must(t, sendUpdate(below.DNS, record))
		must(t, old.Answers("new.example.com.", dns.TypeA, "192.0.2.1"))
		if err := sendUpdate(old.DNS, record); err == nil {
			t.Error("the last release took an update")
		}
	})
	t.Run("as the root", func(t *testing.T) {
		t.Parallel()
		home := lab.NewHome(t)
		home.Binary = lab.Released(t)
		root := home.Found("root", lab.WriteFile(t, "example.com.zone", relayZone))
		home.Binary = ""
		edge := home.Join(root, "edge")
		signer, addr := startSigner(t, home, edge, "--relay", "--tsig-key", updateKey, "--allow", "**.example.com", "--reply-within", "1ms")
		must(t, sendUpdate(addr, record))
		must(t, edge.Answers("new.example.com.", dns.TypeA, "192.0.2.1"))
		if err := sendUpdate(edge.DNS, record); err == nil {
			t.Error("an update was relayed")
		}
		signer.Await("upgrade the root")
		if strings.Contains(signer.Log(), "the name servers relay to") {
			t.Error("the signer says that it relays")
		}
	})
}

func TestNsupdateFindsANameServerByTheSOA(t *testing.T) {
	t.Parallel()
	r := startRelayTree(t, "--signer-allow", "**.example.com")
	r.home.Run("set", "example.com", "SOA", "localhost. admin.example.com. 100 7200 3600 1209600 60")
	host, port, _ := net.SplitHostPort(r.edge.DNS)
	resolvers := lab.WriteFile(t, "resolv.conf", "nameserver "+host+"\n")
	cmd := exec.CommandContext(t.Context(), "nsupdate", "-4", "-C", resolvers, "-p", port, "-k", lab.WriteFile(t, "key", bindKey))
	cmd.Stdin = strings.NewReader("update add new.example.com 60 A 192.0.2.1\nsend\n")
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("nsupdate: %v\n%s", err, output)
	}
	must(t, r.edge.Answers("new.example.com.", dns.TypeA, "192.0.2.1"))
}
