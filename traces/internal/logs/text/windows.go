package text

import (
	"cmp"
	"strings"

	"github.com/loko-dns/loko/traces/internal/logs/record"
	"github.com/loko-dns/loko/traces/internal/logs/stamp"
)

// parseWindows reads a DNS Server debug log. Only the time follows the locale:
//
//	3/2/2026 5:36:59 AM 0E24 PACKET 009AC98841A0 UDP Rcv 192.0.2.7 2de6 [R] Q [0001 D NOERROR] A (3)www(7)example(0)
//
// Server 2003 leaves out the type.
func parseWindows(line string, clock *stamp.Clock, r *record.Record) record.Role {
	head, tail, ok := strings.Cut(line, " PACKET ")
	if !ok {
		return record.Foreign
	}
	transport, tail := word(tail)
	if transport != "UDP" && transport != "TCP" {
		_, tail = word(tail) // that was the packet's address in memory
	}
	var direction, client, id, opcode string
	tail = words(tail, &direction, &client, &id, &opcode)
	_, question, ok := strings.Cut(tail, "]")
	labels := strings.IndexByte(question, '(')
	if !ok || labels < 0 || direction != "Rcv" && direction != "Snd" {
		return record.Foreign
	}
	var role record.Role
	switch next, _ := word(tail); {
	case opcode == "Q" && direction == "Rcv":
		role = record.Received
	case opcode == "Q":
		role = record.Sent
	case opcode == "R" && next == "Q" && direction == "Snd":
		role = record.Response
	default:
		return record.Unrelated
	}
	rrtype, _ := word(question[:labels])
	r.Time, r.Timed = clock.Find(head)
	return query(r, role, client, windowsName(question[labels:]), "IN", cmp.Or(rrtype, "A"))
}

// windowsName turns (3)www(7)example(0) into www.example., or nothing if it has
// no end. It ignores the lengths, which go stale when a log is anonymised.
func windowsName(s string) string {
	var name strings.Builder
	name.Grow(len(s))
	for !strings.HasPrefix(s, "(0)") {
		_, rest, _ := strings.Cut(s, ")")
		end := strings.IndexByte(rest, '(')
		if end < 0 {
			return ""
		}
		name.WriteString(strings.ReplaceAll(rest[:end], ".", `\.`))
		name.WriteByte('.')
		s = rest[end:]
	}
	if name.Len() == 0 {
		return "."
	}
	return name.String()
}
