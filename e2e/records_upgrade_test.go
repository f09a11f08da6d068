//go:build unix && external

package e2e

import (
	"fmt"
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"github.com/libdns/libdns"
	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/internal/testing/recordtest"
	"github.com/loko-dns/loko/internal/testing/webtest"
	"github.com/loko-dns/loko/lokodns"
)

// shortPrint is a fingerprint that the last release took, and BIND refuses.
const shortPrint = "4 2 ABCD"

// upgradeWith has the last release serve a file with more lines, and returns it running as this one.
func upgradeWith(t *testing.T, lines string, flags ...string) (home *lab.Home, root *lab.Proxy, file string) {
	t.Helper()
	home = lab.NewHome(t)
	home.Binary = lab.Released(t)
	file = lab.WriteFile(t, "example.com.zone", exampleWith()+lines)
	root = home.Found("root", append(flags, "--lease", "500ms", "--allow-transfer", "127.0.0.1", file)...)
	home.Run("set", "set.example.com", "A", "192.0.2.7")
	home.Binary = ""
	stopAndStart(root)
	return home, root, file
}

func TestFaultyRecordsOfAReleaseStayAndCanBeEdited(t *testing.T) {
	t.Parallel()
	ways := []string{"command", "file", "update", "rrsets", "powerdns", "libdns"}
	lines := "*.wild NS ns.example.net.\n"
	for _, way := range ways {
		lines += way + " SSHFP " + shortPrint + "\n"
	}
	home, root, _ := upgradeWith(t, lines, "--dnssec")
	wantLogged(t, root, "ERROR", "hexadecimal digits")
	wantLabels(t, root, "set")
	transferred, err := wholeZone(root.DNS, "example.com")
	must(t, err)
	wantText(t, transferred, "SSHFP\t"+shortPrint, "*.wild.example.com.")
	home.Run("dnssec", "resign", "--all", "example.com")

	web := lab.FreeAddr(t)
	_, signer := startSigner(t, home, root, "--http", web, "--tsig-key", updateKey, "--allow", "**.example.com")
	key := strings.TrimSpace(home.Run("editor", "add", "tool", "--allow", "**.example.com"))
	api := webtest.Client{T: t, URL: "http://" + web, Key: key}
	provider := &lokodns.Provider{Server: root.URL(), EditorKey: key}

	// Each takes the RRset from one list of records to another.
	edits := map[string]func(name string, from, to []string) error{
		"command": func(name string, from, to []string) error {
			args := []string{"add", name, "SSHFP", to[len(to)-1]}
			if len(to) < len(from) {
				args = []string{"delete", name, "SSHFP", from[0]}
			}
			return failureOf(home.Try(args...))
		},
		"file": func(name string, from, to []string) error {
			export := home.Run("export", "example.com")
			if out, err := exec.Command("named-checkzone", "-i", "local", "example.com", lab.WriteFile(t, "export", export)).Output(); err != nil {
				t.Errorf("BIND refuses the export: %s", out)
			}
			var text string
			for line := range strings.Lines(export) {
				if len(to) > len(from) || !strings.Contains(line, "keeps: "+name) {
					text += line
				}
			}
			text += name + " 3600 SSHFP " + to[len(to)-1] + "\n"
			return failureOf(home.Try("apply", "--yes", lab.WriteFile(t, "example.com.zone", text)))
		},
		"update": func(name string, from, to []string) error {
			if len(to) > len(from) {
				return sendUpdate(signer, name+" 60 SSHFP "+to[len(to)-1])
			}
			rr, err := dns.NewRR(name + " SSHFP " + from[0])
			must(t, err)
			m := new(dns.Msg).SetUpdate("example.com.")
			m.Remove([]dns.RR{rr})
			return signedExchange(signer, m)
		},
		"rrsets": func(name string, _, to []string) error {
			body := `{"data": ["` + strings.Join(to, `", "`) + `"]}`
			return unprocessable(t, api.Do(http.MethodPut, "/v1/records/"+name+"/SSHFP", body))
		},
		"powerdns": func(name string, _, to []string) error {
			body := fmt.Sprintf(`{"rrsets": [{"name": %q, "type": "SSHFP", "ttl": 60, "changetype": "REPLACE", `+
				`"records": [{"content": "%s"}]}]}`, name, strings.Join(to, `"}, {"content": "`))
			return unprocessable(t, api.Do(http.MethodPatch, "/api/v1/servers/localhost/zones/example.com.", body))
		},
		"libdns": func(name string, _, to []string) error {
			var records []libdns.Record
			for _, data := range to {
				records = append(records, libdns.RR{Name: name, Type: "SSHFP", Data: data})
			}
			_, err := provider.SetRecords(t.Context(), "example.com.", records)
			return err
		},
	}
	const good, alsoShort = "4 9 01", "4 2 01"
	for _, way := range ways {
		name, edit := way+".example.com.", edits[way]
		if edit(name, []string{shortPrint}, []string{shortPrint, alsoShort}) == nil {
			t.Errorf("%s takes another faulty record", way)
		}
		must(t, edit(name, []string{shortPrint}, []string{shortPrint, good}))
		must(t, root.Answers(name, dns.TypeSSHFP, shortPrint, good))
		must(t, edit(name, []string{shortPrint, good}, []string{good}))
		must(t, root.Answers(name, dns.TypeSSHFP, good))
	}

	export := lab.WriteFile(t, "example.com.zone", home.Run("export", "example.com"))
	home.Run("delete", "*.wild.example.com", "NS")
	wantFailure(t, home.Try("apply", export), "only a zone that already holds this record")
}

func TestAReleasesExportAndHistoryWithFaultyRecords(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t)
	home.Binary = lab.Released(t)
	lines := "host SSHFP " + shortPrint + "\nuser UID 5\nuser UINFO x\ngate IPSECKEY \\# 3 0a0000\n*.wild NS ns.example.net.\n"
	root := home.Found("root", "--lease", "500ms", lab.WriteFile(t, "example.com.zone", exampleWith()+lines))
	export := lab.WriteFile(t, "export", home.Run("export", "example.com"))
	home.Binary = ""
	stopAndStart(root)
	wantText(t, home.Run("plan", export), "nothing to change")

	wantText(t, home.Run("delete", "host.example.com", "SSHFP"), "version 2")
	wantFailure(t, home.Try("apply", export), "only a zone that already holds this record")
	wantFailure(t, home.Try("revert", "example.com", "2"), "add a corrected one")
	wantText(t, home.Try("rollback", "example.com", "1").Stderr, "a record that BIND refuses is back")
	must(t, root.Answers("host.example.com.", dns.TypeSSHFP, shortPrint))
}

func failureOf(o lab.Outcome) error {
	if o.Status != 0 {
		return fmt.Errorf("%+v", o)
	}
	return nil
}

func unprocessable(t *testing.T, reply webtest.Reply) error {
	t.Helper()
	if reply.Status < http.StatusMultipleChoices {
		return nil
	}
	reply.Want(http.StatusUnprocessableEntity, "hexadecimal digits")
	return fmt.Errorf("%s", reply.Body)
}

func TestUpgradeIsNoEditOfAMisreadFile(t *testing.T) {
	t.Parallel()
	home, root, file := upgradeWith(t, "relay AMTRELAY 10 1 1 192.0.2.7\n\\052.any A 192.0.2.7\n")
	wantLogged(t, root, "WARN", "misread some of its records")
	stopAndStart(root)
	wantLabels(t, root, "set")
	wantText(t, home.Run("plan", file), "AMTRELAY\t10 1 1 192.0.2.7", "*.any.example.com.")
}

func TestAFollowedZoneKeepsTheFaultyRecordsOfARelease(t *testing.T) {
	t.Parallel()
	primary := recordtest.Primary(t)
	bad := recordtest.Where(func(s recordtest.Sample) bool { return s.Type == dns.TypeSSHFP && !s.Good })[:1]
	zone := bad[0].OwnZone()
	home := lab.NewHome(t)
	home.Binary = lab.Released(t)
	root := home.Found("root", "--lease", "500ms", "--allow-transfer", "127.0.0.1")
	daemon, _ := startSigner(t, home, root, "--follow", zone+" "+primary)
	lab.Eventually(t, func() error { return recordtest.Serves(root.DNS, zone, bad) })
	daemon.Stop()
	home.Run("add", bad[0].Owner(zone), "SSHFP", "4 9 01") // so that the primary's RRset differs

	home.Binary = ""
	stopAndStart(root)
	startSigner(t, home, root, "--follow", zone+" "+primary)
	lab.Eventually(t, func() error { return root.Answers(bad[0].Owner(zone), dns.TypeSSHFP, strings.ToUpper(bad[0].Text)) })
}
