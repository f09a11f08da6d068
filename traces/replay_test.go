package traces_test

import (
	"bytes"
	"encoding/json"
	"maps"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/traces"
)

type latencies struct {
	Count  int     `json:"count"`
	Median float64 `json:"p50_ms"`
	P90    float64 `json:"p90_ms"`
	Mean   float64 `json:"mean_ms"`
}

type result struct {
	Label              string
	Reads, Updates     latencies
	Failures, Unserved int
	Rcodes             map[string]int
}

func replay(t *testing.T, o traces.Options) (*traces.Report, []result) {
	t.Helper()
	report, err := traces.Replay(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	var decoded struct{ Sections []struct{ Results []result } }
	if text, err := json.Marshal(report); err != nil || json.Unmarshal(text, &decoded) != nil {
		t.Fatalf("bad JSON: %v: %s", err, text)
	}
	return report, decoded.Sections[0].Results
}

func file(t *testing.T, name, text string) []string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return []string{path}
}

func TestPageKeepsNamesAsText(t *testing.T) {
	log := file(t, "queries", "www.example.com A\nwww.example.com A\nwww.<script>x<.com A\n")
	report, results := replay(t, traces.Options{Logs: traces.Logs{Paths: log, Format: "dnsperf"}, Proxies: 9, Levels: []string{"fresh", traces.Forward}})
	if len(results) != 2 || results[0].Reads.Count != 3 || results[1].Label != "forward-every-read" {
		t.Errorf("got %+v", results)
	}
	var page bytes.Buffer
	if err := report.WriteHTML(&page); err != nil {
		t.Fatal(err)
	}
	if text := page.String(); strings.Contains(text, "<script") || strings.Contains(text, "ZgotmplZ") || !strings.Contains(text, "&lt;script&gt;") {
		t.Errorf("the page is not right:\n%s", text)
	}
}

func TestRealProxiesAnswerFromZoneFiles(t *testing.T) {
	t.Parallel()
	zone := file(t, "example.com.zone", "$TTL 60\n@ SOA ns admin 1 7200 900 86400 60\n@ NS ns\nns A 192.0.2.1\nwww A 192.0.2.2\n")
	log := file(t, "queries", strings.Repeat("www.example.com A\n", 5)+"none.example.com A\nwww.example.org A\n")
	o := traces.Options{Logs: traces.Logs{Paths: log}, Zones: zone, Real: true, Proxies: 1}
	if _, r := replay(t, o); !maps.Equal(r[0].Rcodes, map[string]int{"NOERROR": 5, "NXDOMAIN": 1}) || r[0].Unserved != 1 {
		t.Errorf("with the zone: %+v", r)
	}
	o.Zones = nil
	if _, r := replay(t, o); !maps.Equal(r[0].Rcodes, map[string]int{"NOERROR": 7}) {
		t.Errorf("with zones from the log: %+v", r)
	}
	o.UpdateShare = 1
	if _, r := replay(t, o); r[0].Updates.Count != 7 {
		t.Errorf("with updates: %+v", r)
	}
}

// The server answers nothing until it has all the queries, which a closed loop
// would never send.
func TestTargetIsAnOpenLoop(t *testing.T) {
	t.Parallel()
	const queries, rate = 20, 100
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	go func() {
		var replies [][]byte
		var from net.Addr
		for buf := make([]byte, dns.MinMsgSize); len(replies) < queries; {
			var query dns.Msg
			n, sender, err := conn.ReadFrom(buf)
			if err != nil || query.Unpack(buf[:n]) != nil {
				return
			}
			reply, _ := new(dns.Msg).SetRcode(&query, dns.RcodeRefused).Pack()
			replies, from = append(replies, reply), sender
		}
		for _, reply := range replies {
			_, _ = conn.WriteTo(reply, from)
		}
	}()
	log := file(t, "queries", strings.Repeat("www.example.com A\n", queries))
	_, r := replay(t, traces.Options{Logs: traces.Logs{Paths: log, Rate: rate}, Target: conn.LocalAddr().String()})
	waited := float64(queries / 3 * time.Second / rate / time.Millisecond)
	if r[0].Rcodes["REFUSED"] != queries || r[0].Reads.Median < waited {
		t.Errorf("got %+v, and want a median of at least %v ms", r, waited)
	}
}
