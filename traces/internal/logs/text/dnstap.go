package text

import (
	"strings"

	"github.com/loko-dns/loko/traces/internal/logs/record"
	"github.com/loko-dns/loko/traces/internal/logs/stamp"
)

// parseDnstapText reads what BIND's dnstap-read and the dnstap command print:
//
//	02-Mar-2026 10:00:01.008 CQ 192.0.2.7:2112 -> 192.0.2.53:53 UDP 40b name/IN/A
//	10:00:01.008000 CQ 192.0.2.7 UDP 40b "name." IN A
func parseDnstapText(line string, clock *stamp.Clock, r *record.Record) record.Role {
	_, rest := word(line)
	kind, rest := word(rest)
	if len(kind) != len("CQ") { // the time came after a date
		kind, rest = word(rest)
	}
	role, ok := dnstapRoles[kind]
	if !ok || rest == "" {
		return record.Foreign
	}
	when := line[:len(line)-len(rest)-len(" CQ ")]
	r.Time, r.Timed = clock.Parse(when)
	if !r.Timed {
		return record.Foreign
	}
	var client, arrow, server, transport, size, name, class, rrtype string
	rest = words(rest, &client, &arrow)
	if arrow == "->" || arrow == "<-" {
		words(rest, &server, &transport, &size, &name)
		name, rrtype = cutLastSlash(name)
		name, class = cutLastSlash(name)
		return query(r, role, host(client), name, class, rrtype)
	}
	words(rest, &size, &name, &class, &rrtype)
	return query(r, role, client, strings.Trim(name, `"`), class, rrtype)
}

// dnstapRoles is keyed by the initials of a message's type, as CQ is CLIENT_QUERY.
var dnstapRoles = map[string]record.Role{
	"AQ": record.Received, "CQ": record.Received,
	"RQ": record.Sent, "FQ": record.Sent, "SQ": record.Sent, "TQ": record.Sent,
	"AR": record.Response, "CR": record.Response,
	"RR": record.Unrelated, "FR": record.Unrelated, "SR": record.Unrelated, "TR": record.Unrelated,
	"UQ": record.Unrelated, "UR": record.Unrelated,
}

func cutLastSlash(s string) (before, after string) {
	i := strings.LastIndexByte(s, '/')
	return s[:max(i, 0)], s[i+1:]
}
