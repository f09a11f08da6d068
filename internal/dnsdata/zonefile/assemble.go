package zonefile

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

// An assembler turns a table's rows into entries, name by name.
type assembler struct {
	*table
	report *report
	zone   *Zone

	// The delegation or DNAME above the current name, if any.
	cut     row
	cutName []byte

	// Scratch space for one name.
	sets    []setSize
	first   []row // of each set
	second  []row
	encoder rrset.Encoder
}

// assemble takes a sorted table.
func assemble(origin string, t *table, r *report) *Zone {
	a := assembler{table: t, report: r, zone: &Zone{Origin: origin, Entries: make([]keyspace.Entry, 0, len(t.rows))}}
	classAndName := func(r row) []byte { return t.key(r)[:r.keyLen-keyTrailer] }
	for rows := t.rows; len(rows) > 0 && !r.stopped; {
		n := leading(rows, classAndName)
		a.addName(rows[:n])
		rows = rows[n:]
	}
	for _, s := range t.suspects {
		if !t.has(s.name) {
			r.warn(s.at, "%s", missingDot(s.word, s.name))
		}
	}
	return a.zone
}

func (a *assembler) addName(rows []row) {
	name := presentName(a.owner(rows[0]))
	a.sets, a.first, a.second = a.sets[:0], a.first[:0], a.second[:0]
	for rest := rows; len(rest) > 0; {
		n := leading(rest, a.key)
		a.addSet(name, rest[:n])
		rest = rest[n:]
	}
	if rows[0].class != rrset.ClassData {
		return
	}
	for _, c := range conflicts(a.zone.Origin, name, a.isApex(rows[0]), a.sets) {
		here, there := a.first[c.set], a.first[c.with]
		if c.surplus {
			here = a.second[c.set]
		}
		if here.at != there.at {
			c.err = fmt.Errorf("%w (see %s)", c.err, a.report.refer(there.at, here.at))
		}
		a.report.fail(here.at, c.err)
	}
	a.warnHidden(name)
}

// addSet adds the entry for the rows that share a key.
func (a *assembler) addSet(name string, rows []row) {
	rrtype, target := a.rrtype(rows[0]), ""
	if rrtype == rrset.TypeALIAS {
		rows, target = a.aliasRows(rows)
	}
	i := slices.IndexFunc(rows, func(r row) bool { return !r.signature })
	if i < 0 {
		a.report.warn(rows[0].at, "skipped: the RRSIG covers %s %s, which has no records", name, typeName(rrtype))
		return
	}
	first := rows[i]
	if !a.sameSpelling(first, rows[0]) || len(a.first) > 0 && !a.sameSpelling(first, a.first[0]) {
		name = presentName(a.owner(first))
	}
	entry, err := a.encoder.Entry(a.owner(first), rrtype, a.addRecords(name, rrtype, rows))
	if err != nil {
		a.report.fail(first.at, fmt.Errorf("%s %s: %w", name, rrset.Type(rrtype), err))
		return
	}
	set, _ := rrset.Parse(rrtype, entry.Value)
	size, second := count(set.Records), first
	if size > 1 {
		differs := func(r row) bool { return !r.signature && !bytes.Equal(a.rdata(r), a.rdata(first)) }
		second = rows[slices.IndexFunc(rows, differs)]
	}
	a.zone.Entries = append(a.zone.Entries, entry)
	a.zone.Records += size + count(set.Signatures)
	a.sets = append(a.sets, setSize{rrtype, size, target})
	a.first = append(a.first, first)
	a.second = append(a.second, second)
}

func (a *assembler) sameSpelling(x, y row) bool { return bytes.Equal(a.owner(x), a.owner(y)) }

// addRecords gives rows to the encoder, and returns their TTL. Where separate
// runs disagree on that the last one wins, as in BIND.
func (a *assembler) addRecords(name string, rrtype uint16, rows []row) (ttl uint32) {
	var last row
	for _, r := range rows {
		if !r.signature {
			last = r
		}
	}
	for _, r := range rows {
		if r.signature {
			a.encoder.Add(dns.TypeRRSIG, a.rdata(r))
			continue
		}
		a.encoder.Add(rrtype, a.rdata(r))
		if r.ttl != last.ttl {
			a.report.warn(r.at, sharedTTL+" (see %s)", name, typeName(rrtype), r.ttl, last.ttl,
				a.report.refer(last.at, r.at))
		}
	}
	return last.ttl
}

func count(l rrset.List) (n int) {
	for range l.All() {
		n++
	}
	return n
}

// warnHidden points out the name's RRsets that load but are not answered.
// It relies on names coming in canonical order, each before those below it.
func (a *assembler) warnHidden(name string) {
	for _, r := range a.first {
		if a.cutName != nil && !bytes.HasPrefix(a.name(r), a.cutName) {
			a.cutName = nil
		}
		rrtype := a.rrtype(r)
		if a.cutName == nil && (rrtype == dns.TypeDNAME || rrtype == dns.TypeNS && !a.isApex(r)) {
			a.cut, a.cutName = r, a.name(r)
			if bytes.HasPrefix(a.owner(r), []byte("\x01*")) && rrtype == dns.TypeDNAME {
				a.report.warn(r.at, "servers disagree on what a wildcard DNAME means (RFC 4592 §4.4): "+
					"give each name its own")
			}
		}
		if a.cutName != nil && Hides(a.rrtype(a.cut), rrtype, len(a.name(r)) > len(a.cutName)) {
			a.report.warn(r.at, "%s %s is kept but never answered: the %s record on %s hides it",
				name, typeName(rrtype), typeName(a.rrtype(a.cut)), a.report.refer(a.cut.at, r.at))
		}
	}
}

// Hides reports whether an NS or DNAME hides a type at its own name or below.
func Hides(cut, rrtype uint16, below bool) bool {
	switch {
	case cut == dns.TypeDNAME:
		return below
	case rrtype == dns.TypeA || rrtype == dns.TypeAAAA: // glue
		return false
	}
	return below || rrtype != dns.TypeNS && rrtype != dns.TypeDS
}
