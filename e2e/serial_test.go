package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

// serialZone writes a zone whose refresh is two hours, so that only NOTIFY moves a secondary.
func serialZone(t *testing.T, origin string, serial uint32, more string) string {
	const text = "$TTL 60\n@ SOA ns admin %d 7200 3600 1209600 60\n@ NS ns\nns A 127.0.0.1\n%s\n"
	return lab.WriteFile(t, origin+".zone", fmt.Sprintf(text, serial, more))
}

func hasSerial(p *lab.Proxy, serial uint32) error {
	soa := fmt.Sprintf("ns.example.com. admin.example.com. %d 7200 3600 1209600 60", serial)
	return p.Answers("example.com.", dns.TypeSOA, soa)
}

func TestSerialSkipsZeroAndNeverGoesBack(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t)
	root := home.Found("root", serialZone(t, "example.com", 6, ""))
	step := func(serial uint32, args ...string) {
		t.Helper()
		home.Run(args...)
		if err := hasSerial(root, serial); err != nil {
			t.Errorf("after %q: %v", args, err)
		}
	}
	home.Run("zone", "remove", "example.com", "--yes")
	step(7, "apply", serialZone(t, "example.com", 1, "new TXT 1"))
	step(8, "rollback", "example.com", "1")
	step(1<<31, "apply", serialZone(t, "example.com", 1<<31, "new TXT 2"))
	step(1<<32-2, "apply", serialZone(t, "example.com", 1<<32-2, ""))
	step(1<<32-1, "rollback", "example.com", "3")
	step(1, "set", "new.example.com", "TXT", "wrapped")
}

// transferRecords returns the records that answer an AXFR or an IXFR.
func transferRecords(addr string, query *dns.Msg) ([]dns.RR, error) {
	messages, err := (&dns.Transfer{ReadTimeout: lab.Patience}).In(query, addr)
	if err != nil {
		return nil, err
	}
	var records []dns.RR
	for m := range messages {
		if m.Error != nil {
			return nil, m.Error
		}
		records = append(records, m.RR...)
	}
	return records, nil
}

// wantIXFR checks whether a secondary with a serial gets the whole zone or a difference.
func wantIXFR(t *testing.T, p *lab.Proxy, from uint32, whole bool) {
	t.Helper()
	records, err := transferRecords(p.DNS, new(dns.Msg).SetIxfr("example.com.", from, ".", "."))
	if err != nil || len(records) < 3 || whole != (records[1].Header().Rrtype != dns.TypeSOA) {
		t.Errorf("%s, from serial %d, want the whole zone: %t; got %v, %v", p.Name, from, whole, records, err)
	}
}

func TestNoIXFRCrossesABump(t *testing.T) {
	t.Parallel()
	allow := []string{"--allow-transfer", "127.0.0.1"}
	home := lab.NewHome(t)
	root := home.Found("root", append(allow, "--lease", "500ms", serialZone(t, "example.com", 100, ""))...)
	edge := home.Join(root, "edge", allow...)
	late := home.Join(root, "late", allow...)
	home.Run("set", "a.example.com", "TXT", "101")
	wantIXFR(t, edge, 100, false)
	late.Stop()

	home.Run("zone", "bump", "example.com", "--by", "99", "--server", root.URL())
	home.Run("set", "a.example.com", "TXT", "201")
	late.Start()
	for _, p := range []*lab.Proxy{root, edge, late} {
		lab.Eventually(t, func() error { return hasSerial(p, 201) })
		wantIXFR(t, p, 100, true)
		wantIXFR(t, p, 101, true)
	}
	wantIXFR(t, edge, 200, false)
}

// A copy that arrives whole may be of another branch.
func TestNoIXFRCrossesASnapshot(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t)
	root := home.Found("root", "--lease", "500ms", serialZone(t, "example.com", 100, ""))
	edge := home.Join(root, "edge", "--allow-transfer", "127.0.0.1")
	lab.Eventually(t, func() error { return hasSerial(edge, 100) })
	edge.Stop()
	home.Run("set", "a.example.com", "TXT", "101")
	home.Run("set", "a.example.com", "TXT", "102")

	// A restore leaves the root no changes to send.
	backup := filepath.Join(t.TempDir(), "tree.bak")
	home.Run("backup", backup)
	root.Stop()
	if err := os.Remove(filepath.Join(root.Data, "loko.db")); err != nil {
		t.Fatal(err)
	}
	home.Run("restore", backup, "--data", root.Data, "--lease", "500ms")
	root.Start()
	edge.Start()
	lab.Eventually(t, func() error { return hasSerial(edge, 102) })
	wantIXFR(t, edge, 100, true)
}

// The last release takes a bump as any other change, which the manual warns of.
func TestTheLastReleaseServesABump(t *testing.T) {
	t.Parallel()
	released := lab.NewHome(t)
	released.Binary = lab.Released(t)
	home := lab.NewHome(t)
	root := home.Found("root", serialZone(t, "example.com", 100, ""))
	edge := released.NewProxy("edge", "--join", home.Invite(root), "--allow-transfer", "127.0.0.1")
	edge.Start()
	lab.Eventually(t, func() error { return hasSerial(edge, 100) })
	home.Run("zone", "bump", "example.com", "--by", "100")
	wantIXFR(t, edge, 100, false)

	home.Run("zone", "remove", "example.com", "--yes")
	home.Run("apply", serialZone(t, "example.com", 1, ""))
	lab.Eventually(t, func() error { return hasSerial(edge, 201) })
}
