package text

import (
	"strings"

	"github.com/loko-dns/loko/traces/internal/logs/record"
	"github.com/loko-dns/loko/traces/internal/logs/stamp"
)

// parseBIND reads, after any prefix,
//
//	client [@0x7f…] 192.0.2.7#57418 [(name)]: [view v:] query: name IN A [+E(0)D (192.0.2.53)]
func parseBIND(line string, clock *stamp.Clock, r *record.Record) record.Role {
	role := record.Received
	head, tail, ok := strings.Cut(line, " query: ")
	if !ok {
		role = record.Response
		if head, tail, ok = strings.Cut(line, " response: "); !ok {
			return parseBIND8(line, clock, r)
		}
	}
	at := strings.LastIndex(head, "client ")
	if at < 0 {
		return record.Foreign
	}
	client, rest := word(head[at+len("client "):])
	if strings.HasPrefix(client, "@") {
		client, _ = word(rest)
	}
	client, _, _ = strings.Cut(client, "#")
	var name, class, rrtype, flags string
	words(tail, &name, &class, &rrtype, &flags)
	if flags == "response:" { // Infoblox's form
		role = record.Response
	} else if role == record.Received {
		r.EDNS, r.DNSSEC = strings.Contains(flags, "E"), strings.Contains(flags, "D")
	}
	r.Time, r.Timed = clock.Find(head[:at])
	return query(r, role, client, name, class, rrtype)
}

// parseBIND8 reads XX+/192.0.2.7/name/A/IN, with a space for the plus if no
// recursion was asked for.
func parseBIND8(line string, clock *stamp.Clock, r *record.Record) record.Role {
	head, tail, ok := strings.Cut(line, "XX+/")
	if !ok {
		if head, tail, ok = strings.Cut(line, "XX /"); !ok {
			return record.Foreign
		}
	}
	fields := append(strings.SplitN(tail, "/", 5), "IN")
	if len(fields) < 4 {
		return record.Foreign
	}
	r.Time, r.Timed = clock.Find(head)
	return query(r, record.Received, fields[0], fields[1], fields[3], fields[2])
}
