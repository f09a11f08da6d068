package zonefile

import (
	"fmt"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// Format returns the line that [Write] gives a record, without its newline.
func Format(rr dns.RR) string {
	wire := make([]byte, dns.Len(rr)+1)
	end, err := dns.PackRR(rr, wire, 0, nil, false)
	if err != nil {
		return printable(rr.String())
	}
	h := rr.Header()
	name := presentOwner(wire[:rrset.NameLen(wire)])
	return fmt.Sprintf(lineFormat, name, h.Ttl, dns.Type(h.Rrtype), present(h.Rrtype, wire[end-int(h.Rdlength):end]))
}
