package text

import (
	"net/netip"
	"strings"

	"github.com/loko-dns/loko/traces/internal/logs/record"
	"github.com/loko-dns/loko/traces/internal/logs/stamp"
)

// parseUnbound reads the lines of log-queries and log-replies:
//
//	[1772445601] unbound[812:0] info: 192.0.2.7 name. A IN [NOERROR 0.000000 1 42]
//
// With log-tag-queryreply, "query:" and "reply:" stand for "info:".
func parseUnbound(line string, clock *stamp.Clock, r *record.Record) record.Role {
	for _, tag := range [...]string{"info: ", "query: ", "reply: "} {
		at := strings.LastIndex(line, tag)
		if at < 0 {
			continue
		}
		var client, name, rrtype, class, rcode string
		words(line[at+len(tag):], &client, &name, &rrtype, &class, &rcode)
		if _, err := netip.ParseAddr(client); err != nil || !strings.HasSuffix(name, ".") {
			continue
		}
		role := record.Received
		if rcode != "" && rcode != "on" { // "on" introduces the server's address
			role = record.Response
		}
		r.Time, r.Timed = clock.Find(line[:at])
		return query(r, role, client, name, class, rrtype)
	}
	return record.Foreign
}
