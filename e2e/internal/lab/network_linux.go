package lab

import (
	"flag"
	"fmt"
	"net"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
)

// insideVariable tells the test binary that it runs in a network of its own.
const insideVariable = "LOKO_LAB_NETWORK"

// Each machine has two interfaces, so that a fault between proxies can spare
// their clients. The addresses are RFC 2544's, for tests.
const (
	front = "198.18.0" // DNS and the API
	back  = "198.19.0" // the overlay
)

// A Network joins machines, each a network namespace, and reaches nothing else.
type Network struct {
	t         testing.TB
	addresses int
}

// Isolate runs a test again as a process in a new network, where it calls body.
// Call it first in the test. It needs iproute2 and nftables, and root or user namespaces.
func Isolate(t *testing.T, body func(*Network)) {
	t.Helper()
	if os.Getenv(insideVariable) == "" {
		runInside(t)
		return
	}
	n := &Network{t: t, addresses: 1}
	n.run("mount --make-rprivate /")
	n.run("mount -t tmpfs none /run") // where ip keeps the namespaces' names
	n.run("ip link set lo up")
	for bridge, subnet := range map[string]string{"front": front, "back": back} {
		n.run("ip link add %s up type bridge", bridge)
		n.run("ip address add %s.1/24 dev %s", subnet, bridge)
	}
	body(n)
}

func runInside(t *testing.T) {
	t.Helper()
	parts := strings.Split(t.Name(), "/")
	for i, part := range parts {
		parts[i] = "^" + regexp.QuoteMeta(part) + "$"
	}
	args := []string{"-test.v", "-test.timeout=0", "-test.run=" + strings.Join(parts, "/")}
	flag.Visit(func(f *flag.Flag) {
		if !strings.HasPrefix(f.Name, "test.") {
			args = append(args, "-"+f.Name+"="+f.Value.String())
		}
	})
	cmd := exec.Command(os.Args[0], args...)
	cmd.Env = append(os.Environ(), insideVariable+"=1", "LOKO_BINARY="+binary, "PATH="+os.Getenv("PATH")+":/usr/sbin")
	cmd.Stdout, cmd.Stderr = t.Output(), t.Output()
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS,
		Pdeathsig:  syscall.SIGKILL,
	}
	if os.Geteuid() != 0 {
		cmd.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	if err := cmd.Run(); err != nil {
		t.Fatalf("in its own network: %v", err)
	}
}

// run runs a command whose words hold no spaces.
func (n *Network) run(format string, args ...any) {
	n.t.Helper()
	words := strings.Fields(fmt.Sprintf(format, args...))
	if output, err := exec.Command(words[0], words[1:]...).CombinedOutput(); err != nil {
		n.t.Fatalf("%s: %v\n%s", strings.Join(words, " "), err, output)
	}
}

// A Machine is a proxy in a network namespace of its own.
type Machine struct {
	*Proxy
	network   *Network
	namespace string
}

// NewMachine prepares a proxy that uses the given home, and does not start it.
func (n *Network) NewMachine(home *Home, name string, args ...string) *Machine {
	n.t.Helper()
	m := &Machine{network: n, namespace: fmt.Sprintf("m%d", n.addresses)}
	n.run("ip netns add %s", m.namespace)
	m.run("ip link set lo up")
	for _, bridge := range []string{"front", "back"} {
		n.run("ip link add %s-%s up master %[2]s type veth peer name %[2]s netns %[1]s", m.namespace, bridge)
		m.run("ip link set %s up", bridge)
	}
	m.Proxy = home.NewProxy(name, args...)
	m.Launcher = []string{"ip", "netns", "exec", m.namespace}
	m.Move()
	return m
}

// Found starts the root of a new tree, whose keys are then in the given home.
func (n *Network) Found(home *Home, name string, args ...string) *Machine {
	n.t.Helper()
	m := n.NewMachine(home, name, args...)
	m.Start()
	return m
}

// Join starts a machine under parent, with a home of its own and so without keys.
func (n *Network) Join(operator *Home, parent *Machine, name string, args ...string) *Machine {
	n.t.Helper()
	return n.Found(NewHome(n.t), name, append([]string{"--join", operator.Invite(parent.Proxy)}, args...)...)
}

func (m *Machine) run(format string, args ...any) {
	m.network.t.Helper()
	m.network.run("ip netns exec "+m.namespace+" "+format, args...)
}

// Move gives the machine new addresses, on which its proxy listens from its next start.
func (m *Machine) Move() {
	m.network.t.Helper()
	host := m.readdress("front", front)
	m.DNS, m.API = host+":53", host+":8053"
	m.MoveOverlay()
}

// MoveOverlay is [Machine.Move] for only the address that other proxies use.
func (m *Machine) MoveOverlay() {
	m.network.t.Helper()
	m.Overlay = m.readdress("back", back) + ":8054"
}

func (m *Machine) readdress(device, subnet string) (host string) {
	m.network.t.Helper()
	m.network.addresses++
	host = fmt.Sprintf("%s.%d", subnet, m.network.addresses)
	m.run("ip -4 address flush dev %s", device)
	m.run("ip address add %s/24 dev %s", host, device)
	return host
}

// Slow limits the machine's traffic with other proxies, each way, to a rate such as
// "600kbit", until mend is called. A full queue holds a packet for 200 ms.
func (m *Machine) Slow(rate string) (mend func()) { return m.limit("back", rate) }

// SlowClients is [Machine.Slow] for the traffic with DNS and API clients.
func (m *Machine) SlowClients(rate string) (mend func()) { return m.limit("front", rate) }

func (m *Machine) limit(device, rate string) (mend func()) {
	m.network.t.Helper()
	const bucket = "root tbf rate %s burst 4kb latency 200ms"
	m.run("tc qdisc add dev %s "+bucket, device, rate)
	m.network.run("tc qdisc add dev %s-%s "+bucket, m.namespace, device, rate)
	return func() {
		m.run("tc qdisc delete dev %s root", device)
		m.network.run("tc qdisc delete dev %s-%s root", m.namespace, device)
	}
}

// Deafen drops what comes in at the overlay port, until mend is called. The
// connections that the machine itself makes go on working.
func (m *Machine) Deafen() (mend func()) {
	m.network.t.Helper()
	_, port, _ := net.SplitHostPort(m.Overlay)
	return m.drop("tcp dport " + port)
}

// CutOff drops all that comes from other proxies, until mend is called.
func (m *Machine) CutOff() (mend func()) {
	m.network.t.Helper()
	return m.drop("iifname back")
}

func (m *Machine) drop(match string) (mend func()) {
	m.network.t.Helper()
	m.run("nft add table ip fault")
	m.run("nft add chain ip fault input { type filter hook input priority 0 ; }")
	m.run("nft add rule ip fault input %s drop", match)
	return func() { m.run("nft delete table ip fault") }
}
