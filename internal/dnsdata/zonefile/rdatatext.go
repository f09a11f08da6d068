package zonefile

import (
	"fmt"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rdata"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// ParseRDATA makes a record from its header and its data, which reads exactly as in a zone
// file with that origin. It is yet to pass [CheckAdded].
func ParseRDATA(h dns.RR_Header, text, origin string) (dns.RR, error) {
	if len(text) > maxEntry {
		return nil, fmt.Errorf("the record's data is longer than %d KiB: shorten it", maxEntry>>10)
	}
	words, err := splitFields(text)
	if err != nil {
		return nil, err
	}
	data, err := parseRDATA(h.Rrtype, words, origin)
	if err != nil {
		return nil, err
	}
	return rrset.Unpack(h, data), nil
}

// FormatRDATA returns the text that [ParseRDATA] reads back to the same wire-format data.
func FormatRDATA(rrtype uint16, data []byte) string { return rdata.Format(rrtype, data) }
