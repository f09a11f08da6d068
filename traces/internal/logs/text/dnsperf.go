package text

import (
	"strings"

	"github.com/loko-dns/loko/traces/internal/logs/record"
	"github.com/loko-dns/loko/traces/internal/logs/stamp"
)

// parseDnsperf reads a name and a type. Comments start with ; or #.
func parseDnsperf(line string, _ *stamp.Clock, r *record.Record) record.Role {
	var name, rrtype, more string
	words(line, &name, &rrtype, &more)
	if isComment(name) {
		return record.Header
	}
	if more != "" && !isComment(more) {
		return record.Foreign
	}
	// Any table of counts would pass for a list, if a bare number were a type.
	if rrtype == "" || '0' <= rrtype[0] && rrtype[0] <= '9' {
		return record.Foreign
	}
	rrtype, _, _ = strings.Cut(rrtype, "=") // IXFR=serial
	return query(r, record.Received, "", name, "IN", rrtype)
}

func isComment(s string) bool {
	return strings.HasPrefix(s, ";") || strings.HasPrefix(s, "#")
}
