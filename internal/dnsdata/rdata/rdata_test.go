package rdata

import (
	"bytes"
	"testing"

	"github.com/miekg/dns"
)

// The samples of every type are in package recordtest, and are run by each way in.

func TestExpand(t *testing.T) {
	const start = "\x07Example\x00" // at offset 0
	for _, c := range []struct {
		rrtype     uint16
		data, want string
	}{
		{dns.TypeMX, "\x00\x01\x01a\xc0\x00", "\x00\x01\x01a" + start},
		{dns.TypeRP, "\x01a\xc0\x00\x01b\xc0\x09", "\x01a" + start + "\x01b\x01a" + start},
		{dns.TypeNSEC, "\xc0\x00\x00\x01\x40", start + "\x00\x01\x40"},
		{dns.TypeNAPTR, "\x00\x00\x00\x00\x00\x00\x01!\xc0\x00", "\x00\x00\x00\x00\x00\x00\x01!" + start},
		{dns.TypeTXT, "\x02\xc0\x00", ""},
		{dns.TypeNS, "\xc0\x09", ""},
		{dns.TypeNS, "\x01a\xc0\x09", ""},
		{dns.TypeNS, "\xc0\x00x", ""},
		{65280, "\xc0\x00", ""},
	} {
		if c.want == "" {
			c.want = c.data
		}
		if got := Expand(c.rrtype, []byte(start+c.data), len(start)); string(got) != c.want {
			t.Errorf("type %d: %q became %q, want %q", c.rrtype, c.data, got, c.want)
		}
	}
}

func TestCheckRefusesCompression(t *testing.T) {
	if Check(dns.TypeRP, []byte("\x00\xc0\x00")) == nil {
		t.Error("stored data may point into itself")
	}
}

// FuzzData checks that no bytes panic, and that those which pass have no compressed name.
func FuzzData(f *testing.F) {
	for rrtype := range layouts {
		f.Add(rrtype, []byte("\x00\x01\x00\x00\x01\x00\x03\x02h2"))
	}
	f.Fuzz(func(t *testing.T, rrtype uint16, data []byte) {
		Format(rrtype, data)
		if expanded := Expand(rrtype, data, 0); Check(rrtype, data) == nil && !bytes.Equal(expanded, data) {
			t.Errorf("%x became %x", data, expanded)
		}
	})
}
