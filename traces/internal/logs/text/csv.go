package text

import (
	"cmp"
	"slices"
	"strings"
	"unicode"

	"github.com/loko-dns/loko/traces/internal/logs/record"
	"github.com/loko-dns/loko/traces/internal/logs/stamp"
)

type column int

const (
	nameColumn column = iota
	typeColumn
	classColumn
	timeColumn
	dateColumn
	clientColumn
	regionColumn
	responseColumn
	columnCount
)

// headings lists what each column may be called, the best first, in lower case
// and without punctuation.
var headings = [columnCount][]string{
	nameColumn: {
		"qname", "queryname", "dnsqryname", "dnsquestionname", "questionname", "dnsquery", "query", "question",
		"domain", "domainname", "fqdn", "name", "hostname", "host",
	},
	typeColumn: {
		"qtype", "querytype", "dnsqrytype", "dnsquestiontype", "questiontype", "qtypename", "rrtype",
		"recordtype", "type",
	},
	classColumn: {"qclass", "queryclass", "dnsqryclass", "class"},
	timeColumn: {
		"timestamp", "querytimestamp", "ts", "frametimeepoch", "datetime", "time", "timeutc", "querytime",
		"frametime", "frametimerelative", "epoch", "unixtime",
	},
	dateColumn: {"date"},
	clientColumn: {
		"clientip", "clientaddress", "client", "srcip", "sourceip", "srcaddr", "ipsrc", "idorigh", "src",
		"source", "remoteip", "resolver", "ip",
	},
	regionColumn:   {"region"},
	responseColumn: {"qr", "dnsflagsresponse", "isresponse"},
}

// A csvTable reads rows by the first line that is a header.
type csvTable struct {
	header    string
	separator byte
	index     [columnCount]int // -1 for a column that is missing
	cells     []string

	started, inDays bool
}

func (t *csvTable) parse(line string, clock *stamp.Clock, r *record.Record) record.Role {
	isHeader := line == t.header || t.header == "" && t.readHeader(line)
	if isHeader || line[0] == '#' || strings.Trim(line, `,;|" `+"\t") == "" {
		return record.Header
	}
	if t.header == "" {
		return record.Foreign
	}
	t.cells = splitCells(t.cells[:0], line, t.separator)
	name, rrtype := t.cell(nameColumn), t.cell(typeColumn)
	if rrtype == "" && t.index[typeColumn] < len(t.cells) {
		rrtype = "A"
	}
	if strings.ContainsAny(name, " \t") && !strings.Contains(name, `\`) {
		return record.Foreign
	}
	if t.index[timeColumn] >= 0 || t.index[dateColumn] >= 0 {
		r.Time, r.Timed = t.time(clock)
		if !r.Timed {
			return record.Unrelated
		}
	}
	role := record.Received
	if qr := t.cell(responseColumn); qr == "1" || strings.EqualFold(qr, "true") {
		role = record.Response
	}
	r.Region = keep(t.cell(regionColumn))
	return query(r, role, t.cell(clientColumn), name, csvClass(t.cell(classColumn)), rrtype)
}

func (t *csvTable) time(clock *stamp.Clock) (int64, bool) {
	date, when := t.cell(dateColumn), t.cell(timeColumn)
	if date != "" && when != "" {
		if at, ok := clock.Find(date + " " + when); ok {
			return at, true
		}
	}
	when = cmp.Or(when, date)
	// The first row decides, as seconds from the start grow to look like days.
	at, isDays := stamp.SpreadsheetDays(when)
	if !t.started {
		t.started, t.inDays = true, isDays
	}
	if t.inDays {
		return at, isDays
	}
	return clock.Parse(when)
}

// csvClass allows for an empty cell, and for tshark's 0x0001.
func csvClass(cell string) string {
	return cmp.Or(strings.TrimPrefix(cell, "0x000"), "IN")
}

func (t *csvTable) cell(c column) string {
	if i := t.index[c]; 0 <= i && i < len(t.cells) {
		return t.cells[i]
	}
	return ""
}

func (t *csvTable) readHeader(line string) bool {
	for _, separator := range []byte(",;\t|") {
		cells := splitCells(nil, line, separator)
		for i, cell := range cells {
			cells[i] = strings.Map(lowerLetter, cell)
		}
		found := 0
		for c, names := range headings {
			t.index[c] = indexOfBest(cells, names)
			if t.index[c] >= 0 {
				found++
			}
		}
		// A column called "name" does not by itself make a table a query log.
		i := t.index[nameColumn]
		if i >= 0 && (found > 1 || !slices.Contains([]string{"name", "host", "question"}, cells[i])) {
			t.header, t.separator = line, separator
			return true
		}
	}
	return false
}

func lowerLetter(r rune) rune {
	if !unicode.IsLetter(r) {
		return -1
	}
	return unicode.ToLower(r)
}

func indexOfBest(cells, names []string) int {
	for _, name := range names {
		if i := slices.Index(cells, name); i >= 0 {
			return i
		}
	}
	return -1
}

// splitCells appends the cells of a line. Unlike encoding/csv it ends every row
// with its line, so that a stray quote costs one row and not the rest of the log.
func splitCells(cells []string, line string, separator byte) []string {
	start, quoted := 0, false
	for i := range len(line) {
		switch c := line[i]; {
		case c == '"':
			quoted = !quoted
		case c == separator && !quoted:
			cells = append(cells, unquote(line[start:i]))
			start = i + 1
		}
	}
	return append(cells, unquote(line[start:]))
}

func unquote(cell string) string {
	cell = strings.TrimSpace(cell)
	if len(cell) >= 2 && cell[0] == '"' && cell[len(cell)-1] == '"' {
		return strings.TrimSpace(strings.ReplaceAll(cell[1:len(cell)-1], `""`, `"`))
	}
	return cell
}
