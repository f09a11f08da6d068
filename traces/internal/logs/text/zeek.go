package text

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/loko-dns/loko/traces/internal/logs/record"
	"github.com/loko-dns/loko/traces/internal/logs/stamp"
)

// A zeekRow holds the fields of dns.log that make a query. Zeek writes one row
// for a query and its response together.
type zeekRow struct {
	when, client, name, class, rrtype, typeName, opcode string
}

func (z *zeekRow) field(name string) *string {
	switch name {
	case "ts":
		return &z.when
	case "id.orig_h", "id_orig_h":
		return &z.client
	case "query":
		return &z.name
	case "qclass":
		return &z.class
	case "qtype":
		return &z.rrtype
	case "qtype_name":
		return &z.typeName
	case "opcode":
		return &z.opcode
	}
	return nil
}

func (z *zeekRow) parse(clock *stamp.Clock, r *record.Record) record.Role {
	r.Time, r.Timed = clock.Parse(z.when)
	if !r.Timed {
		return record.Foreign
	}
	rrtype := cmp.Or(z.rrtype, z.typeName)
	if rrtype == "" || cmp.Or(z.opcode, "0") != "0" {
		return record.Unrelated // a response whose query was not seen, or an update
	}
	return query(r, record.Received, z.client, zeekName(z.name), cmp.Or(z.class, "IN"), rrtype)
}

// zeekName turns Zeek's \x20 into a zone file's \032, and its empty name into the root.
func zeekName(s string) string {
	if s == "" || s == "(empty)" {
		return "."
	}
	if !strings.Contains(s, `\x`) {
		return s
	}
	var name strings.Builder
	for s != "" {
		if len(s) >= 4 && s[:2] == `\x` {
			if c, err := strconv.ParseUint(s[2:4], 16, 8); err == nil {
				fmt.Fprintf(&name, `\%03d`, c)
				s = s[4:]
				continue
			}
		}
		name.WriteByte(s[0])
		s = s[1:]
	}
	return name.String()
}

func parseZeekJSON(line string, clock *stamp.Clock, r *record.Record) record.Role {
	var row zeekRow
	if !members(line, func(key []byte) *string { return row.field(string(key)) }) || row.name+row.rrtype == "" {
		return record.Foreign
	}
	return row.parse(clock, r)
}

// A zeekTable reads rows by the last #fields line.
type zeekTable struct {
	separator string
	row       zeekRow
	columns   []*string // into row, up to the last that is used
}

func (t *zeekTable) parse(line string, clock *stamp.Clock, r *record.Record) record.Role {
	if line[0] == '#' {
		t.readHeader(line)
		return record.Header
	}
	if t.columns == nil {
		return record.Foreign
	}
	t.row = zeekRow{}
	more := true
	for _, into := range t.columns {
		if !more {
			return record.Foreign
		}
		var value string
		value, line, more = strings.Cut(line, t.separator)
		if into != nil && value != "-" {
			*into = value
		}
	}
	return t.row.parse(clock, r)
}

func (t *zeekTable) readHeader(line string) {
	names, ok := strings.CutPrefix(line, "#fields")
	if !ok || names == "" {
		return
	}
	t.separator, t.columns = names[:1], nil
	var columns []*string
	used, isDNS := 0, false
	for name := range strings.SplitSeq(names[1:], t.separator) {
		into := t.row.field(name)
		columns = append(columns, into)
		if into != nil {
			used = len(columns)
		}
		isDNS = isDNS || name == "query"
	}
	if isDNS {
		t.columns = columns[:used]
	}
}
