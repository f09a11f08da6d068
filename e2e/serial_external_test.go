//go:build external

package e2e

import (
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

// BIND has no recursion, no trust anchor to refresh and no NOTIFY, so it talks
// only to its primary.
const (
	bindFollower = `options {
  directory %q;
  listen-on port %s { %s; };
` + bindQuiet + `  allow-transfer { 127.0.0.1; };
  serial-query-rate 10000;
};
controls { };
`
	bindFollowedZone = "zone %q { type secondary; primaries { %s port %s; }; };\n"
)

// Knot's one remote is the proxy, and it notifies nobody.
const knotFollower = `
server:
  listen: %[2]s
  rundir: %[1]s
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
database:
  storage: %[1]s
log:
  - target: stderr
    any: info
remote:
  - id: loko
    address: %[3]s
acl:
  - id: loopback
    address: 127.0.0.1
    action: [notify, transfer]
template:
  - id: default
    storage: %[1]s
    master: loko
    acl: loopback
zone:
`

func startBINDSecondary(t *testing.T, addr, primary string, origins []string) {
	host, port, _ := net.SplitHostPort(addr)
	config := fmt.Sprintf(bindFollower, t.TempDir(), port, host)
	host, port, _ = net.SplitHostPort(primary)
	for _, origin := range origins {
		config += fmt.Sprintf(bindFollowedZone, origin, host, port)
	}
	lab.Spawn(t, "bind", exec.Command("named", "-g", "-4", "-n", "1", "-c", lab.WriteFile(t, "named.conf", config)))
}

func startKnotSecondary(t *testing.T, addr, primary string, origins []string) {
	at := strings.NewReplacer(":", "@").Replace
	config := fmt.Sprintf(knotFollower, t.TempDir(), at(addr), at(primary))
	for _, origin := range origins {
		config += "  - domain: " + origin + "\n"
	}
	lab.Spawn(t, "knot", exec.Command("knotd", "-c", lab.WriteFile(t, "knot.conf", config)))
}

func wholeZone(addr, origin string) (string, error) {
	records, err := transferRecords(addr, new(dns.Msg).SetAxfr(dns.Fqdn(origin)))
	var lines []string
	for _, rr := range records {
		lines = append(lines, rr.String())
	}
	slices.Sort(lines)
	return strings.Join(lines, "\n"), err
}

// awaitSameZones waits until secondaries hold every record of ours, and no other.
func awaitSameZones(t *testing.T, ours *lab.Proxy, secondaries, origins []string) {
	t.Helper()
	for _, origin := range origins {
		want, err := wholeZone(ours.DNS, origin)
		if err != nil {
			t.Fatal(err)
		}
		for _, addr := range secondaries {
			lab.Eventually(t, func() error {
				got, err := wholeZone(addr, origin)
				if err == nil && got != want {
					err = fmt.Errorf("%s holds\n%s\nand we hold\n%s", addr, got, want)
				}
				return err
			})
		}
	}
}

func TestSecondariesAreExactAfterARestore(t *testing.T) {
	t.Parallel()
	for _, through := range []string{"root", "edge"} {
		// The secondaries have serial 102, which then comes after ours, is ours, or is one that we passed.
		for _, writes := range []int{0, 2, 3} {
			t.Run(fmt.Sprintf("%s/%d writes", through, writes), func(t *testing.T) {
				t.Parallel()
				checkSecondariesAfterRestore(t, through == "edge", writes)
			})
		}
	}
}

func checkSecondariesAfterRestore(t *testing.T, throughEdge bool, writes int) {
	const presignature = "@ RRSIG SOA 13 2 60 20400101000000 20200101000000 1 presigned.example. AAAA\n"
	origins := []string{"plain.example", "signed.example", "presigned.example"}
	secondaries := []string{lab.FreeAddr(t), lab.FreeAddr(t)}
	flags := []string{"--allow-transfer", "127.0.0.1", "--notify", secondaries[0], "--notify", secondaries[1]}
	home := lab.NewHome(t)
	root := home.Found("root", append(flags, "--lease", "500ms")...)
	home.Run("apply", serialZone(t, origins[0], 100, ""), serialZone(t, origins[2], 100, presignature))
	home.Run("apply", "--dnssec", serialZone(t, origins[1], 100, ""))
	// The secondaries' primary keeps its address when it is replaced.
	primary := root
	if throughEdge {
		primary = home.Join(root, "edge", flags...)
	}
	backup := filepath.Join(t.TempDir(), "tree.bak")
	home.Run("backup", backup)
	write := func(label string, n int) {
		for i := range n {
			home.Run("set", fmt.Sprint(label, i, ".", origins[0]), "TXT", label)
			home.Run("set", fmt.Sprint(label, i, ".", origins[1]), "TXT", label)
			home.Run("apply", "--yes", serialZone(t, origins[2], uint32(101+i), presignature+label+" TXT "+label))
		}
	}
	startBINDSecondary(t, secondaries[0], primary.DNS, origins)
	startKnotSecondary(t, secondaries[1], primary.DNS, origins)
	write("lost", 2)
	awaitSameZones(t, root, secondaries, origins)

	root.Kill()
	if throughEdge {
		primary.Kill()
	}
	root.Data = filepath.Join(t.TempDir(), "restored")
	restored := home.Try("restore", backup, "--data", root.Data, "--yes", "--lease", "500ms")
	if restored.Status != 0 {
		t.Fatalf("%+v", restored)
	}
	root.Start()
	for _, name := range origins {
		home.Run("trust", "unpin", name)
	}
	if throughEdge {
		edge := lab.NewHome(t).NewProxy("new-edge", append(flags, "--join", home.Invite(root))...)
		edge.DNS = primary.DNS
		edge.Start()
	}
	write("new", writes)

	if command := regexp.MustCompile(`serials.*run: loko (.*)`).FindStringSubmatch(restored.Stderr); command == nil {
		t.Errorf("restore names no command for the serials: %q", restored.Stderr)
	} else if o := home.Try(strings.Fields(command[1])...); !strings.Contains(o.Stderr, "1 of 3 zones were not bumped") {
		t.Errorf("want all but the presigned zone bumped, got %+v", o)
	}
	home.Run("apply", "--yes", serialZone(t, origins[2], 200, presignature+"new TXT new"))
	awaitSameZones(t, root, secondaries, origins)
	signed, _ := wholeZone(secondaries[0], origins[1])
	wantOutput(t, verifySigned(t, signed), "Zone fully signed")
}

// verifySigned has BIND's checker verify the signatures of signed.example.
func verifySigned(t *testing.T, zone string) string {
	file := lab.WriteFile(t, "zone", zone+"\n")
	output, err := exec.Command("dnssec-verify", "-o", "signed.example", file).CombinedOutput()
	if err != nil {
		t.Error(err)
	}
	return string(output)
}
