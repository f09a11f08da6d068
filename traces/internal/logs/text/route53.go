package text

import (
	"cmp"
	"strings"

	"github.com/loko-dns/loko/traces/internal/logs/record"
	"github.com/loko-dns/loko/traces/internal/logs/stamp"
)

// parseRoute53 reads a hosted zone's log, after the time that an export puts first:
//
//	1.0 2026-03-02T10:00:05.130Z Z0EXAMPLE name A NOERROR UDP FRA6 192.0.2.7 198.51.100.0/24
func parseRoute53(line string, clock *stamp.Clock, r *record.Record) record.Role {
	if line[0] == '{' {
		return parseRoute53Resolver(line, clock, r)
	}
	_, tail, ok := strings.Cut(line, "1.0 2")
	if !ok {
		return record.Foreign
	}
	var when, zone, name, rrtype, rcode, transport, edge, client, subnet string
	words(line[len(line)-len(tail)-1:], &when, &zone, &name, &rrtype, &rcode, &transport, &edge, &client, &subnet)
	r.Time, r.Timed = clock.Find(when)
	if !r.Timed || client == "" {
		return record.Foreign
	}
	r.EDNS = strings.Contains(subnet, "/")
	return query(r, record.Received, client, name, "IN", rrtype)
}

// parseRoute53Resolver reads the JSON that Route 53 Resolver logs.
func parseRoute53Resolver(line string, clock *stamp.Clock, r *record.Record) record.Role {
	var when, client, name, class, rrtype string
	isObject := members(line, func(key []byte) *string {
		switch string(key) {
		case "query_timestamp":
			return &when
		case "srcaddr":
			return &client
		case "query_name":
			return &name
		case "query_class":
			return &class
		case "query_type":
			return &rrtype
		}
		return nil
	})
	if !isObject {
		return record.Foreign
	}
	r.Time, r.Timed = clock.Parse(when)
	return query(r, record.Received, client, name, cmp.Or(class, "IN"), rrtype)
}
