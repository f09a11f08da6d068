package pdns

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
)

// What a client has written, reads back and writes again must change nothing.
func FuzzPatch(f *testing.F) {
	full := strings.Repeat("x", maxString)
	for _, seed := range [][2]string{
		{"A", "192.0.2.1"}, {"MX", "10 Mail.example."}, {"CAA", `0 issue "a\\b"`}, {"TYPE65280", `\# 1 00`},
		{"TXT", `"` + full + `\"\000é"`}, {"TXT", `"` + full + `" "" "a"`}, {"HTTPS", "1 . alpn=h2"},
	} {
		c := change{Name: "a.example.", Type: seed[0], ChangeType: "REPLACE", TTL: "60", Records: []record{{Content: seed[1]}}}
		f.Add(fuzztest.Must(json.Marshal(patch{[]change{c}})))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		var p patch
		if json.Unmarshal(body, &p) != nil {
			return
		}
		ops, _ := p.ops("example.")
		for _, op := range ops {
			if op.Kind != edit.Set {
				continue
			}
			name, rrtype, err := rrset.ParseKey(op.Key)
			stored, valid := rrset.Parse(rrtype, op.Value)
			if err != nil || !valid {
				t.Fatalf("the operation is malformed: %+v", op)
			}
			read := fuzztest.Must(json.Marshal(present(name, rrtype, stored)))
			again := change{ChangeType: "REPLACE"}
			if err := json.Unmarshal(read, &again); err != nil {
				t.Fatal(err)
			}
			second, err := again.op("example.")
			if set, _ := rrset.Parse(rrtype, second.Value); err != nil || !bytes.Equal(set.Records, stored.Records) || set.TTL != stored.TTL {
				t.Fatalf("%s does not write back: %v", read, err)
			}
		}
	})
}

func FuzzZoneID(f *testing.F) {
	for _, seed := range []string{"example.com", "0=2F25.2.0.192.in-addr.arpa.", "=2E", "a=5C.b.", "a=", "_tcp.example"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, id string) {
		origin, err := parseZoneID(id)
		if err != nil {
			return
		}
		if again, err := parseZoneID(zoneID(origin)); err != nil || again != origin || strings.ContainsAny(zoneID(origin), "/?#%") {
			t.Fatalf("%q has the ID %q, which reads as %q, %v", origin, zoneID(origin), again, err)
		}
	})
}
