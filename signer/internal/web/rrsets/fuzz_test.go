package rrsets

import (
	"bytes"
	"encoding/json"
	"testing"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

func FuzzReplacement(f *testing.F) {
	f.Add("a.example", "A", `{"data": ["192.0.2.1"], "ttl": 60}`)
	f.Add("*.Example.", "txt", `{"data": ["a; b", "\"c\" \"d\""]}`)
	f.Add("example", "MX", `{"data": ["10 mail.example"]}`)
	f.Fuzz(func(t *testing.T, name, rrtype, body string) {
		var b replacement
		s, err := parseSubject(name, rrtype)
		if err != nil || json.Unmarshal([]byte(body), &b) != nil {
			return
		}
		op, _, err := b.op(s, "example.")
		if err != nil {
			return
		}
		records, err := rrset.Decode(op.Key, op.Value)
		if err != nil || !bytes.Equal(op.Key, s.key) || len(records) == 0 || len(records) > len(b.Data) {
			t.Fatalf("the operation on %q holds %v, %v", op.Key, records, err)
		}
	})
}
