package text

import (
	"strings"

	"github.com/loko-dns/loko/traces/internal/logs/record"
	"github.com/loko-dns/loko/traces/internal/logs/stamp"
)

// parseCoreDNS reads the log plugin's common and combined formats:
//
//	[INFO] 192.0.2.7:40112 - 1201 "A IN name. udp 57 false 1232" NOERROR …
//
// Old versions put a time before the level or after the dash.
func parseCoreDNS(line string, clock *stamp.Clock, r *record.Record) record.Role {
	head, tail, ok := strings.Cut(line, ` "`)
	dash := strings.LastIndex(head, " - ")
	if !ok || dash < 0 {
		return record.Foreign
	}
	var rrtype, class, name, transport, size, do, buffer string
	words(tail, &rrtype, &class, &name, &transport, &size, &do, &buffer)
	if transport != "udp" && transport != "tcp" {
		return record.Foreign
	}
	// The buffer is given as 512 over UDP without EDNS, and always as 65535 over TCP.
	r.DNSSEC = do == "true"
	r.EDNS = r.DNSSEC || transport == "udp" && buffer != `512"`
	r.Time, r.Timed = clock.Find(head)
	client := head[strings.LastIndexAny(head[:dash], " \t")+1 : dash]
	return query(r, record.Received, host(client), name, class, rrtype)
}
