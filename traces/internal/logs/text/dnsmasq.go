package text

import (
	"strings"

	"github.com/loko-dns/loko/traces/internal/logs/record"
	"github.com/loko-dns/loko/traces/internal/logs/stamp"
)

// parseDnsmasq reads the lines of dnsmasq and Pi-hole, after any prefix:
//
//	query[A] name from 192.0.2.7
//
// A query for one of its own zones has "auth" for "query".
func parseDnsmasq(line string, clock *stamp.Clock, r *record.Record) record.Role {
	head, tail, ok := strings.Cut(line, "query[")
	if !ok {
		if head, tail, ok = strings.Cut(line, "auth["); !ok {
			return record.Foreign
		}
	}
	rrtype, tail, _ := strings.Cut(tail, "] ")
	var name, from, client string
	words(tail, &name, &from, &client)
	if from != "from" { // dnssec-query[DS] name to …, or <name unprintable>
		return record.Foreign
	}
	r.Time, r.Timed = clock.Find(head)
	return query(r, record.Received, client, name, "IN", strings.TrimPrefix(rrtype, "type="))
}
