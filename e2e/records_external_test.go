//go:build external

package e2e

import (
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/testing/recordtest"
)

const sampleZone = "example.com."

// BIND has no recursion, no trust anchor to refresh and no NOTIFY, so it only answers and transfers.
const sampleServerConfig = `key %q { algorithm hmac-sha256; secret %q; };
options {
  directory %q;
  listen-on port %s { 127.0.0.1; };
` + bindQuiet + `  allow-transfer { 127.0.0.1; };
  check-names primary ignore;
  serial-query-rate 1000;
  transfers-per-ns 10;
};
controls { };
`

func startSampleServer(t *testing.T, zones string) (named *lab.Process, addr string) {
	t.Helper()
	addr = lab.FreeAddr(t)
	_, port, _ := net.SplitHostPort(addr)
	config := fmt.Sprintf(sampleServerConfig, recordtest.KeyName, recordtest.KeySecret, t.TempDir(), port) + zones
	named = lab.Spawn(t, "named", exec.Command("named", "-g", "-4", "-n", "1", "-c", lab.WriteFile(t, "named.conf", config)))
	named.Await(" running\n")
	return named, addr
}

func primaryZone(t *testing.T, zone, text, more string) string {
	return fmt.Sprintf("zone %q { type primary; file %q; %s };\n", zone, lab.WriteFile(t, "zone", text), more)
}

func secondaryZone(zone, primary string) string {
	return fmt.Sprintf("zone %q { type secondary; primaries { %s; }; };\n", zone, strings.Replace(primary, ":", " port ", 1))
}

func TestSamplesAreBINDsEveryType(t *testing.T) {
	out, err := exec.Command("named-rrchecker", "-T").Output()
	must(t, err)
	names := strings.Fields(string(out))
	if len(names) == 0 {
		t.Fatal("BIND lists no types")
	}
	for _, name := range names {
		if len(recordtest.Where(func(s recordtest.Sample) bool { return rrset.Mnemonic(s.Type) == name })) == 0 {
			t.Errorf("%s has no sample", name)
		}
	}
}

func TestSamplesAreBINDsFromAFile(t *testing.T) {
	t.Parallel()
	var zones strings.Builder
	for _, s := range recordtest.Samples() {
		zones.WriteString(primaryZone(t, s.OwnZone(), recordtest.File(s.OwnZone(), s), ""))
	}
	named, addr := startSampleServer(t, zones.String())
	for _, s := range recordtest.Samples() {
		if s.Good {
			must(t, recordtest.Serves(addr, s.OwnZone(), []recordtest.Sample{s}))
		} else if !strings.Contains(named.Log(), "zone "+strings.TrimSuffix(s.OwnZone(), ".")+"/IN: not loaded due to errors") {
			t.Errorf("BIND loads %v", s)
		}
	}
}

func TestSamplesAreBINDsFromAPrimary(t *testing.T) {
	t.Parallel()
	primary, bad := recordtest.Primary(t), recordtest.Where(recordtest.FailsTransfer)
	zones := secondaryZone(recordtest.GoodZone, primary)
	for _, s := range bad {
		zones += secondaryZone(s.OwnZone(), primary)
	}
	named, addr := startSampleServer(t, zones)
	lab.Eventually(t, func() error {
		return recordtest.Serves(addr, recordtest.GoodZone, recordtest.Where(recordtest.Transfers))
	})
	for _, s := range bad {
		status := fmt.Sprintf("transfer of '%s/IN' from %s: Transfer status: ",
			strings.TrimSuffix(s.OwnZone(), "."), strings.Replace(primary, ":", "#", 1))
		named.Await(status)
		if strings.Contains(named.Log(), status+"success") {
			t.Errorf("BIND takes %v", s)
		}
	}
}

func TestSamplesAreBINDsByUpdate(t *testing.T) {
	t.Parallel()
	allow := fmt.Sprintf("allow-update { key %q; };", recordtest.KeyName)
	_, addr := startSampleServer(t, primaryZone(t, sampleZone, recordtest.File(sampleZone), allow))
	recordtest.Update(t, sampleZone, addr, addr, dns.RcodeServerFailure)
}

// The samples come and go by IXFR from BIND.
func TestSamplesGoByIXFR(t *testing.T) {
	t.Parallel()
	allow := fmt.Sprintf("allow-update { key %q; }; max-ixfr-ratio unlimited;", recordtest.KeyName)
	_, primary := startSampleServer(t, primaryZone(t, sampleZone, recordtest.File(sampleZone), allow))
	home := lab.NewHome(t)
	root := home.Found("root", "--allow-transfer", "127.0.0.1")
	daemon, signer := startSigner(t, home, root, "--follow", sampleZone+" "+primary)
	daemon.Await("incremental=false")

	samples := recordtest.Where(func(s recordtest.Sample) bool {
		_, stored := s.UpdateResult()
		return stored && s.Type != dns.TypeSOA && s.Type != dns.TypeDNSKEY // with which BIND would try to sign
	})
	for _, change := range []func(*dns.Msg, []dns.RR){(*dns.Msg).Insert, (*dns.Msg).Remove} {
		m := new(dns.Msg).SetUpdate(sampleZone)
		change(m, recordtest.Zone(sampleZone, samples...)[2:])
		client := dns.Client{Net: "tcp", TsigSecret: map[string]string{recordtest.KeyName: recordtest.KeySecret}}
		_, _, err := client.Exchange(m.SetTsig(recordtest.KeyName, dns.HmacSHA256, 300, time.Now().Unix()), primary)
		must(t, err)
		_, err = dns.Exchange(new(dns.Msg).SetNotify(sampleZone), signer)
		must(t, err)
		lab.Eventually(t, func() error {
			records, err := recordtest.Transfer(root.DNS, sampleZone)
			for _, s := range samples {
				if added := m.Ns[0].Header().Class == dns.ClassINET; s.IsIn(sampleZone, records) != added {
					return fmt.Errorf("%v: its being in the zone is not %t", s, added)
				}
			}
			return err
		})
	}
	daemon.Await("serial=3 incremental=true")
	wantText(t, daemon.Log(), "serial=2 incremental=true")
}

// unsignedSamples are the good ones that signing leaves alone. BIND verifies no DNSKEY below the apex.
func unsignedSamples() []recordtest.Sample {
	left := []uint16{dns.TypeSOA, dns.TypeRRSIG, dns.TypeNSEC, dns.TypeNSEC3, dns.TypeDNSKEY}
	return recordtest.Where(func(s recordtest.Sample) bool { return s.Good && !slices.Contains(left, s.Type) })
}

func TestBINDLoadsAnExportOfEveryType(t *testing.T) {
	t.Parallel()
	home, good := lab.NewHome(t), recordtest.Where(recordtest.IsGood)
	home.Found("root", lab.WriteFile(t, "samples", recordtest.File(sampleZone, good...)))
	_, addr := startSampleServer(t, primaryZone(t, sampleZone, home.Run("export", sampleZone), ""))
	must(t, recordtest.Serves(addr, sampleZone, good))
}

func TestBINDVerifiesEveryTypeSignedHere(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t)
	home.Found("root", "--dnssec", lab.WriteFile(t, "samples", recordtest.File(sampleZone, unsignedSamples()...)))
	export := lab.WriteFile(t, "export", home.Run("export", sampleZone))
	if out, err := exec.Command("dnssec-verify", "-o", sampleZone, export).CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, out)
	}
}

func TestPlanReadsTheOutputOfDig(t *testing.T) {
	t.Parallel()
	// It takes several messages. Kdig refuses some rare data that BIND serves.
	common := recordtest.File(sampleZone) + "$GENERATE 1-2000 h$ 60 TXT text-$\n"
	all := recordtest.File(sampleZone, unsignedSamples()...) + "$GENERATE 1-2000 h$ 60 TXT text-$\n"
	for program, text := range map[string]string{"dig": all, "kdig": common} {
		_, addr := startSampleServer(t, primaryZone(t, sampleZone, text, ""))
		home := lab.NewHome(t)
		home.Found("root", lab.WriteFile(t, "samples", text))
		transfer := func(server, zone string, flags ...string) string {
			host, port, _ := net.SplitHostPort(server)
			out, _ := exec.Command(program, append(flags, "@"+host, "-p", port, zone, "axfr")...).Output() // it may fail
			return lab.WriteFile(t, "transfer.txt", string(out))
		}
		key := "hmac-sha256:" + recordtest.KeyName + ":"
		for _, flags := range [][]string{nil, {"-y", key + recordtest.KeySecret}, {"+multiline", "-y", key + recordtest.KeySecret}} {
			file := transfer(addr, sampleZone, flags...)
			wantText(t, home.Run("plan", file), "nothing to change")
			home.Run("check", file)
		}
		wantFailure(t, home.Try("plan", transfer(addr, "example.org")), "the transfer failed")
		wantFailure(t, home.Try("plan", transfer(addr, sampleZone, "-y", key+updateSecret)), "the transfer failed")
		file := transfer(firstMessageOnly(t, addr), sampleZone)
		wantFailure(t, home.Try("apply", "--yes", file), "cut off")
		wantText(t, home.Try("check", file).Stderr, filepath.Base(file), "cut off")
	}
}

// firstMessageOnly passes queries to a server, and hangs up after the first message of each reply.
func firstMessageOnly(t *testing.T, server string) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	pass := func(from, to *dns.Conn) {
		if wire, err := from.ReadMsgHeader(nil); err == nil {
			_, _ = to.Write(wire) // a failure cuts the transfer off too
		}
	}
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			if upstream, err := dns.Dial("tcp", server); err == nil {
				pass(&dns.Conn{Conn: conn}, upstream)
				pass(upstream, &dns.Conn{Conn: conn})
				upstream.Close()
			}
			conn.Close()
		}
	}()
	return listener.Addr().String()
}
