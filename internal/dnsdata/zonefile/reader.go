package zonefile

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rdata"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// A reader turns entries into records.
type reader struct {
	src     *source
	origin  zoneOrigin
	report  *report
	records *table
	former  bool // see [FormerDigest]
	// exported says that an older release wrote the file, so that it may have what that release stored.
	exported bool

	ttl      uint32 // for a record without one
	hasTTL   bool
	fixedTTL bool // by $TTL or the SOA, so that it no longer follows the last record
	sawSOA   bool
	unread   []unreadRecord
	supplied []uint16 // see [Zone.Supplied]

	// A run is consecutive records with one owner.
	run      int
	runOwner string
	runTTLs  map[uint16]runTTL

	kept []keptRecord

	// The record whose data is being read, and scratch space for that.
	scope  scope
	at     position
	parser rdata.Parser
	data   []byte
}

func newReader(src *source, origin zoneOrigin) *reader {
	r := &reader{
		src:     src,
		origin:  origin,
		report:  newReport(src.path),
		records: newTable(origin.name, src.text),
		runTTLs: map[uint16]runTTL{},
	}
	r.parser = rdata.Parser{Complete: r.completeName, Foreign: r.noteForeign}
	return r
}

func (r *reader) read() {
	w := walker{report: r.report, visit: r.visit}
	w.walk(r.src, scope{origin: r.origin.name})
	faulty := len(r.report.errors) > 0
	if faulty && !r.report.strict {
		return
	}
	if len(r.records.rows) == 0 && r.records.outside > 0 && !faulty {
		r.report.fail(position{}, fmt.Errorf("none of its records is in zone %s: give the right name with --origin",
			r.origin.name))
	} else if len(r.records.rows) > 0 {
		r.completeApex()
	}
}

func (r *reader) visit(s *scope, at position, e entry) error {
	first, words := e.words[0], e.words
	switch {
	case first[0] == '$':
		return r.directive(s, at, strings.ToUpper(first), words[1:])
	case e.indented && s.owner == "":
		r.report.repair(at, "the first record has no name: start its line with @",
			fmt.Sprintf("the first record has no name, and is taken to be at %s: start its line with @", s.origin))
		s.owner = s.origin
	case !e.indented:
		words = words[1:]
	}
	h, data, err := parseHeader(words)
	if errors.Is(err, errTSIG) {
		r.report.warnOnce(at, err.Error())
		return nil
	}
	h.kept = e.kept || r.exported
	if !e.indented {
		owner, nameErr := r.owner(s.origin, at, first, h.rrtype)
		if nameErr != nil {
			return nameErr
		}
		s.owner = owner
	}
	switch {
	case errors.Is(err, errWINS):
		r.report.repair(at, err.Error()+": remove the record", "skipped: "+err.Error())
		return nil
	case err != nil:
		err = explainHeader(e, err)
	default:
		err = r.record(*s, at, h, data)
	}
	if err != nil && h.rrtype == dns.TypeSOA { // it may be meant for the apex
		r.unread = append(r.unread, unreadRecord{r.origin.name, h.rrtype})
	} else if err != nil {
		r.unread = append(r.unread, unreadRecord{s.owner, h.rrtype})
	}
	return err
}

// explainHeader looks for the mistake behind a header that could not be read.
func explainHeader(e entry, err error) error {
	first := e.words[0]
	if first[0] == '#' || strings.HasPrefix(first, "//") {
		return fmt.Errorf(`%s does not start a comment: use ";"`, excerpt(first))
	}
	if _, _, shifted := parseHeader(e.words[1:]); e.indented && shifted == nil {
		return fmt.Errorf("%w; if %s is a name, remove the space before it", err, excerpt(first))
	}
	if _, _, shifted := parseHeader(e.words); !e.indented && shifted == nil {
		return fmt.Errorf(
			"%w; if %s is not the record's name, start the line with one, or with a space to repeat the last",
			err, excerpt(first))
	}
	return err
}

func (r *reader) owner(origin string, at position, word string, rrtype uint16) (string, error) {
	if rrtype == dns.TypeSOA && origin != "." && spellsOut(word, r.origin.name) &&
		strings.EqualFold(origin, r.origin.name) {
		r.takeAsComplete(at, "the SOA's name", word)
		return origin, nil
	}
	if !r.former {
		word = r.repairOwner(origin, at, word)
	}
	name, err := absolute(word, origin)
	switch {
	case err != nil:
	case repeatsOrigin(word, origin):
		r.report.warn(at, "%s", missingDot(word, name))
	case word == "IN":
		r.report.warn(at, "IN starts the line, so it is the record's name: "+
			"put a space before it to repeat the last name")
	}
	return name, err
}

// repairOwner mends two habits of providers' exports, which BIND reads as names that nobody means.
func (r *reader) repairOwner(origin string, at position, word string) string {
	if starred, ok := mendStar(word); ok {
		r.report.warnOnce(at, starWarning)
		word = starred
	}
	if relative, ok := CutOrigin(word); ok && origin != "." {
		r.report.warnOnce(at, `a name that ends with .@ is taken to end with the origin, as GoDaddy writes it: `+
			`BIND reads a label @, so remove the .@`)
		word = relative
	}
	return word
}

func (r *reader) takeAsComplete(at position, what, word string) {
	lack := fmt.Sprintf("%s %s has no final dot", what, excerpt(word))
	r.report.repair(at, lack+": add it", lack+", and is taken as complete")
}

func (r *reader) directive(s *scope, at position, name string, args []string) error {
	switch name {
	case "$ORIGIN":
		if len(args) != 1 {
			return errors.New("$ORIGIN takes one name: write it like $ORIGIN example.com. with the final dot")
		}
		return r.setOrigin(s, at, args[0])
	case "$TTL":
		if len(args) != 1 {
			return errors.New("$TTL takes one value: write it like $TTL 3600 or $TTL 1h")
		}
		ttl, err := parseTTL(args[0])
		r.ttl, r.hasTTL, r.fixedTTL = ttl, true, true
		return err
	case "$GENERATE":
		return r.generate(s.origin, at, args)
	}
	return fmt.Errorf(
		`%s is not a directive: use $ORIGIN, $TTL, $INCLUDE or $GENERATE, or write \$ to start a name with $`,
		excerpt(name))
}

func (r *reader) setOrigin(s *scope, at position, word string) error {
	zone := r.origin.name
	switch {
	case !r.sawSOA && word == "." && r.origin.falseRoot:
		r.report.repair(at, "$ORIGIN . puts the SOA at the root: write $ORIGIN "+zone,
			"$ORIGIN . is not taken as the origin, since this is not the root zone: using "+zone)
		word = zone
	case !r.sawSOA && s.origin != "." && spellsOut(word, zone):
		r.takeAsComplete(at, "$ORIGIN", word)
		word = zone
	}
	name, err := resolveName(word, s.origin)
	if err != nil {
		return err
	}
	if repeatsOrigin(word, zone) && s.origin != "." {
		r.report.warn(at, "%s", missingDot(word, name))
	}
	s.origin = name
	return nil
}

// record adds a record at the scope's owner.
func (r *reader) record(s scope, at position, h header, words []string) error {
	var buf [rrset.MaxName]byte
	owner, err := packName(&buf, s.owner)
	if err != nil {
		return err
	}
	r.sawSOA = r.sawSOA || h.rrtype == dns.TypeSOA
	if h.aged {
		r.report.repairOnce(at, "only Windows reads ageing stamps: remove each [AGE:…]",
			"Windows ageing stamps are dropped: these records stay until they are deleted")
	}
	if h.classes > 1 {
		r.report.refuse(at, "the class is given twice: remove one")
	}
	data, err := r.readData(s, at, h.rrtype, words)
	if err != nil {
		return err
	}
	if err := checkRecord(owner, h.rrtype, data); err != nil {
		switch {
		case !r.records.covers(owner) && rdata.Check(h.rrtype, data) == nil: // it is skipped below
		case h.kept && rrset.Servable(h.rrtype, data):
			r.keep(at, owner, h.rrtype, data, err)
		default:
			return err
		}
	}
	if r.former {
		data = formerData(h.rrtype, words, s.origin, data)
	}
	ttl := r.chooseTTL(s.owner, at, h, data)
	switch err := r.records.add(owner, h.rrtype, ttl, data, at); {
	case errors.Is(err, errOutside) && h.rrtype == dns.TypeSOA:
		return fmt.Errorf("the SOA is for %s but the zone is %s: correct its name, or --origin",
			presentName(owner), r.origin.name)
	case errors.Is(err, errOutside):
		r.report.warn(at, "skipped: %s is outside zone %s", presentName(owner), r.origin.name)
	case err != nil:
		r.report.stop(at, err)
	case h.rrtype == rrset.TypeALIAS:
		r.records.rows[len(r.records.rows)-1].generic = rdata.IsGeneric(h.rrtype, words)
	}
	return nil
}

// readData returns a record's data, which is valid until the next call.
func (r *reader) readData(s scope, at position, rrtype uint16, words []string) ([]byte, error) {
	long := func(word string) bool {
		return len(word) > rdata.MaxString && len(rdata.Unescape(word)) > rdata.MaxString
	}
	if slices.ContainsFunc(words, long) && rdata.IsText(rrtype) && !rdata.IsGeneric(rrtype, words) {
		fault := fmt.Sprintf("a string of more than %d bytes", rdata.MaxString)
		r.report.repair(at, fault+" is too long: split it into several in quotes, which clients join again",
			fault+" is split into several, which clients join again")
	}
	r.scope, r.at = s, at
	data, err := r.parser.Append(r.data[:0], rrtype, words)
	if err == nil {
		r.data = data
	} else if r.exported {
		if stored, ok := exportedData(rrtype, words); ok {
			r.report.warn(at, "BIND does not read this as an older release wrote it: it stands for %s %s",
				typeName(rrtype), rdata.Format(rrtype, stored))
			return stored, nil
		}
	}
	return data, err
}

func (r *reader) completeName(word string) (string, error) {
	name, err := absolute(word, r.scope.origin)
	if err == nil && isSuspect(word, r.scope.origin) {
		r.records.addSuspect(r.at, word, name)
	}
	return name, err
}

func (r *reader) noteForeign(word, instead string) {
	r.report.refuse(r.at, "BIND 9.18 does not read %s: write %s", excerpt(word), instead)
}
