package zonefile

import (
	"fmt"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// Format returns the line that [Write] gives a record, without its newline.
func Format(rr dns.RR) string {
	owner, rdata, err := rrset.Pack(rr)
	if err != nil {
		return printable(rr.String())
	}
	h := rr.Header()
	return fmt.Sprintf(lineFormat, presentOwner(owner), h.Ttl, dns.Type(h.Rrtype), present(h.Rrtype, rdata))
}
