package text

import (
	"strconv"
	"strings"

	"github.com/loko-dns/loko/traces/internal/event"
	"github.com/loko-dns/loko/traces/internal/logs/record"
	"github.com/loko-dns/loko/traces/internal/logs/stamp"
)

// parseNFSDump reads the traces of Harvard's nfsdump, whose numbers are in hex:
//
//	1034787618.376464 45.0320 30.0801 U C3 dca9f489 7 write fh eb13… off 6000 count 1000 …
func parseNFSDump(line string, _ *stamp.Clock, r *record.Record) record.Role {
	var when, client, server, transport, direction, id, number, procedure string
	rest := words(line, &when, &client, &server, &transport, &direction, &id, &number, &procedure)
	r.Time, r.Timed = stamp.Epoch(when)
	if !r.Timed || transport != "U" && transport != "T" {
		return record.Foreign
	}
	switch call := direction == "C2" || direction == "C3"; {
	case call && procedure == "read":
		r.Kind = event.Read
	case call && procedure == "write":
		r.Kind = event.Write
	case call || direction == "R2" || direction == "R3":
		return record.Unrelated
	default:
		return record.Foreign
	}
	var handle, offset, count string
	for rest != "" {
		var key, value string
		switch rest = words(rest, &key, &value); key {
		case "fh":
			handle = value
		case "off", "offset":
			offset = value
		case "count", "tcount":
			count = value
		}
	}
	start, offsetErr := strconv.ParseUint(offset, 16, 62)
	size, countErr := strconv.ParseUint(count, 16, 32)
	if handle == "" || offsetErr != nil || countErr != nil {
		return record.Foreign
	}
	client, _, _ = strings.Cut(client, ".") // the port follows
	r.Client = keep(client)
	r.Name = keep(handle)
	r.Offset, r.Size = int64(start), int64(size)
	return record.Received
}
