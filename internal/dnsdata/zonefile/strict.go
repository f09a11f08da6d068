package zonefile

import (
	"bytes"
	"errors"
	"slices"
	"strings"

	"github.com/miekg/dns"
)

// A Verdict is what [Check] finds.
type Verdict struct {
	Origin   string // empty if it could not be told
	Records  int
	Faults   []Problem
	Warnings []Problem
}

// Check is [Read] by the rules of named-checkzone: what BIND would refuse is a fault, even if
// Read repairs it or only warns. Text may still be in any encoding. It looks nothing up.
func Check(path string, o Options) Verdict {
	zone, err := read(path, o, strict)
	var v Verdict
	if zone != nil {
		v = Verdict{Origin: zone.Origin, Records: zone.Records, Warnings: zone.Warnings}
	}
	if faults, ok := errors.AsType[*Error](err); ok {
		v.Faults = faults.Problems
	} else if err != nil {
		v.Faults = []Problem{wholeFileProblem(path, err)}
	}
	return v
}

// wholeFileProblem keeps an error from naming the file twice.
func wholeFileProblem(path string, err error) Problem {
	message := strings.TrimPrefix(err.Error(), "open ")
	if rest, found := strings.CutPrefix(message, path); found {
		message = strings.TrimLeft(rest, ": ")
		if rest[0] == ' ' {
			message = "it " + message
		}
	}
	return Problem{File: path, Message: message}
}

const pageBreak = "BIND does not take a form feed or a vertical tab for a space: remove it"

// inspectSyntax notes an entry that BIND cannot read, although its meaning is plain.
func (r *report) inspectSyntax(at position, e entry) {
	directive := e.words[0][0] == '$'
	switch {
	case e.pageBreak:
		r.refuse(at, pageBreak)
	case !e.indented && strings.Contains("."+e.words[0], `.\[`):
		r.refuse(at, `BIND takes a label that starts with \[ for a bit string: write \091`)
	case !directive:
	case e.indented:
		r.refuse(at, "BIND reads %s only at the start of a line: remove the space before it", excerpt(e.words[0]))
	case strings.EqualFold(e.words[0], "$ORIGIN") && isQuoted(e.words[len(e.words)-1]):
		r.refuse(at, "BIND does not read a quoted $ORIGIN: remove the quotes")
	}
}

// checkApex notes what BIND checks once it has a whole zone. The table must be sorted.
func (r *reader) checkApex() {
	t := r.records
	for _, ns := range t.set(t.apex, dns.TypeNS) {
		if ns.at.line > 0 { // one that was made up has its warning
			r.checkServer(ns)
		}
	}
	if params := t.set(t.apex, dns.TypeNSEC3PARAM); len(params) > 0 {
		if !slices.ContainsFunc(params, func(p row) bool { return bytes.HasPrefix(t.rdata(p), []byte{dns.SHA1}) }) {
			r.report.refuse(params[0].at, "NSEC3 has no hash algorithm but 1: sign the zone again with that")
		}
	}
	if !r.mayBeUnread(r.origin.name, dns.TypeDNSKEY) {
		r.checkRequests(dns.TypeCDS, 2, "\x00\x00\x00\x00\x00")
		r.checkRequests(dns.TypeCDNSKEY, keyAlgorithmAt, "\x00\x00\x03\x00\x00")
	}
}

// keyAlgorithmAt is where a key's data has its algorithm.
const keyAlgorithmAt = 3

// checkRequests compares CDS or CDNSKEY records with the keys. The deletion is that of RFC 8078 §4.
func (r *reader) checkRequests(rrtype uint16, algorithmAt int, deletion string) {
	t := r.records
	requests := t.set(t.apex, rrtype)
	deletes := func(request row) bool { return string(t.rdata(request)) == deletion }
	deleting := slices.ContainsFunc(requests, deletes)
	keyed := map[byte]bool{}
	for _, key := range t.set(t.apex, dns.TypeDNSKEY) {
		if data := t.rdata(key); len(data) > keyAlgorithmAt {
			keyed[data[keyAlgorithmAt]] = true
		}
	}
	for _, request := range requests {
		switch data := t.rdata(request); {
		case deletes(request) || len(data) <= algorithmAt:
		case deleting:
			r.report.refuse(request.at, "another %s asks the parent to delete the DS records, "+
				"and must stand alone: remove one of them", typeName(rrtype))
		case !keyed[data[algorithmAt]]:
			r.report.refuse(request.at, "the %s is for algorithm %d, and the zone has no DNSKEY of that: "+
				"add the key, or remove this record", typeName(rrtype), data[algorithmAt])
		}
	}
}

// An unreadRecord has a fault. What it might have held is not also reported as missing.
type unreadRecord struct {
	owner  string
	rrtype uint16 // dns.TypeNone if that is at fault
}

// mayBeUnread reports whether a fault may be why a name lacks some types.
func (r *reader) mayBeUnread(name string, types ...uint16) bool {
	if len(r.report.errors) > r.report.refusals+len(r.unread) { // such as an $INCLUDE that failed
		return true
	}
	return slices.ContainsFunc(r.unread, func(u unreadRecord) bool {
		return strings.EqualFold(u.owner, name) && (u.rrtype == dns.TypeNone || slices.Contains(types, u.rrtype))
	})
}
