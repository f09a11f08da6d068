//go:build external && linux

package e2e

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

// dnsdistSource is the address from which dnsdist asks its backend, for --proxy-protocol-from.
const dnsdistSource = "127.0.0.53"

// startDnsdist puts dnsdist in front of a proxy that serves example.com, and returns
// its address, for askFrom, once its health check has passed.
func startDnsdist(t *testing.T, backend *lab.Proxy, settings ...string) string {
	t.Helper()
	addr := lab.FreeAddr(t)
	config := lab.WriteFile(t, "dnsdist.conf", fmt.Sprintf(`
setSecurityPollSuffix("")
setLocal(%q)
newServer({address = %q, source = %q, useProxyProtocol = true,
	checkName = "example.com.", checkType = "SOA", mustResolve = true})
`, addr, backend.DNS, dnsdistSource)+strings.Join(settings, "\n"))
	lab.Spawn(t, "dnsdist", exec.Command("dnsdist", "--supervised", "--disable-syslog", "-C", config)).Await("as 'up'")
	return addr
}

func TestDnsdistNamesEachClient(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t)
	p := home.Found("ns", "../examples/example.com.zone", "--proxy-protocol-from", dnsdistSource,
		"--allow-transfer", "127.0.1.0/24", "--allow-transfer", dnsdistSource)
	home.Run("set", "www.example.com", "A", "192.0.2.10")
	home.Run("steer", "add", "www.example.com", "A", "192.0.2.11", "--subnet", "127.0.1.0/24")
	home.Run("steer", "add", "www.example.com", "A", "192.0.2.12", "--subnet", "127.0.2.0/24")
	home.Run("steer", "add", "www.example.com", "A", "192.0.2.53", "--subnet", dnsdistSource+"/32")
	front := startDnsdist(t, p)

	for client, want := range map[string]string{"127.0.1.7": "192.0.2.11", "127.0.2.7": "192.0.2.12", "127.0.3.7": "192.0.2.10"} {
		for _, network := range []string{"udp", "tcp"} {
			reply, err := askFrom(client, network, front, new(dns.Msg).SetQuestion("www.example.com.", dns.TypeA))
			must(t, err)
			if len(reply.Answer) != 1 || dns.Field(reply.Answer[0], 1) != want {
				t.Errorf("%s over %s should get %s, not %v", client, network, want, reply.Answer)
			}
		}
	}
	for client, want := range map[string]int{"127.0.1.7": dns.RcodeSuccess, "127.0.2.7": dns.RcodeRefused} {
		reply, err := askFrom(client, "tcp", front, new(dns.Msg).SetAxfr("example.com."))
		must(t, err)
		if reply.Rcode != want {
			t.Errorf("a transfer to %s gets %s", client, dns.RcodeToString[reply.Rcode])
		}
	}
}
