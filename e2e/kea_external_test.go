//go:build external

package e2e

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

const keaConfig = `{"DhcpDdns": {
  "ip-address": %[1]q, "port": %[2]s,
  "dns-server-timeout": 500,
  "tsig-keys": [{"name": "updater", "algorithm": "HMAC-SHA256", "secret": %[5]q}],
  "forward-ddns": {"ddns-domains": [
    {"name": "example.com.", "key-name": "updater", "dns-servers": [{"ip-address": %[3]q, "port": %[4]s}]}]},
  "reverse-ddns": {"ddns-domains": [
    {"name": "2.0.192.in-addr.arpa.", "key-name": "updater", "dns-servers": [{"ip-address": %[3]q, "port": %[4]s}]}]},
  "loggers": [{"name": "kea-dhcp-ddns", "severity": "INFO", "output_options": [{"output": "stderr"}]}]
}}`

// keaRequest is what Kea's DHCP server sends to its DDNS server about a lease.
const keaRequest = `{"change-type": %d, "forward-change": true, "reverse-change": true, "fqdn": %q, "ip-address": %q,
"dhcid": "000001%064x", "lease-expires-on": "20990101000000", "lease-length": 600, "use-conflict-resolution": true}`

const (
	keaAdd = iota
	keaRemove
)

// A kea is kea-dhcp-ddns, and a socket that stands for its DHCP server.
type kea struct {
	*lab.Process
	t        *testing.T
	requests net.Conn
	sent     int
}

func startKea(t *testing.T, server string) *kea {
	listen := lab.FreeAddr(t)
	host, port, _ := net.SplitHostPort(listen)
	dnsHost, dnsPort, _ := net.SplitHostPort(server)
	config := lab.WriteFile(t, "kea-dhcp-ddns.conf", fmt.Sprintf(keaConfig, host, port, dnsHost, dnsPort, updateSecret))
	cmd := exec.Command("kea-dhcp-ddns", "-c", config)
	cmd.Env = []string{"KEA_PIDFILE_DIR=" + t.TempDir(), "KEA_LOCKFILE_DIR=none"}
	k := &kea{Process: lab.Spawn(t, "kea", cmd), t: t}
	lab.Eventually(t, func() error { // it says that it has started before it listens
		if listening, _ := exec.Command("ss", "-Hlun", "src", listen).Output(); len(listening) == 0 {
			return errors.New("Kea does not listen")
		}
		return nil
	})
	var err error
	k.requests, err = net.Dial("udp", listen)
	must(t, err)
	t.Cleanup(func() { k.requests.Close() })
	return k
}

func leaseOf(client, host int) (name, address string) {
	return fmt.Sprintf("pc%d.lan.example.com.", client), fmt.Sprint("192.0.2.", host)
}

// tell sends a request for each of some clients, and waits until Kea is done with them all.
func (k *kea) tell(change, firstClient, clients, firstHost int) {
	k.t.Helper()
	for i := range clients {
		name, address := leaseOf(firstClient+i, firstHost+i)
		request := fmt.Sprintf(keaRequest, change, name, address, firstClient+i)
		_, err := k.requests.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(request))), request...))
		must(k.t, err)
	}
	k.sent += clients
	lab.Eventually(k.t, func() error {
		if log := k.Log(); strings.Contains(log, "ERROR") {
			k.t.Fatal("Kea has given up a request")
		} else if done := strings.Count(log, "_SUCCEEDED"); done < k.sent {
			return fmt.Errorf("%d of %d requests are done", done, k.sent)
		}
		return nil
	})
}

func TestKeaWithAnEdgeKilledMidway(t *testing.T) {
	t.Parallel()
	r := startRelayTree(t, "--lease", "3s", "--signer-reply-within", "300ms",
		"--signer-allow", "*.lan.example.com A AAAA DHCID", "--signer-allow", "*.2.0.192.in-addr.arpa PTR DHCID")
	r.home.Run("apply", lab.WriteFile(t, "reverse.zone",
		"$ORIGIN 2.0.192.in-addr.arpa.\n@ 60 SOA ns.example.com. admin.example.com. 1 7200 3600 1209600 60\n@ 60 NS ns.example.com.\n"))
	doomed := r.home.Join(r.root, "doomed")
	lab.Eventually(t, func() error { // the signer notices the zone
		return signedExchange(r.edge.DNS, new(dns.Msg).SetQuestion("2.0.192.in-addr.arpa.", dns.TypeSOA))
	})
	k := startKea(t, r.edge.DNS)
	want := func(firstClient, clients, firstHost int, leased bool) {
		t.Helper()
		for i := range clients {
			name, address := leaseOf(firstClient+i, firstHost+i)
			reverse, _ := dns.ReverseAddr(address)
			addresses, names := []string{address}, []string{name}
			if !leased {
				addresses, names = nil, nil
			}
			lab.Eventually(t, func() error {
				return errors.Join(r.edge.Answers(name, dns.TypeA, addresses...), r.edge.Answers(reverse, dns.TypePTR, names...))
			})
		}
	}
	k.tell(keaAdd, 1, 20, 1)
	doomed.Kill()
	k.tell(keaAdd, 21, 20, 21)
	want(1, 40, 1, true)

	k.tell(keaRemove, 1, 10, 1) // and they come back at other addresses
	k.tell(keaAdd, 1, 10, 101)
	want(1, 10, 101, true)

	before := r.home.Run("export", "example.com") + r.home.Run("export", "2.0.192.in-addr.arpa")
	k.tell(keaAdd, 11, 30, 11)
	if after := r.home.Run("export", "example.com") + r.home.Run("export", "2.0.192.in-addr.arpa"); after != before {
		t.Errorf("leases that were renewed changed the zones from\n%s\nto\n%s", before, after)
	}

	k.tell(keaRemove, 11, 30, 11)
	want(11, 30, 11, false)
}
