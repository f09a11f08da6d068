package zonefile

import (
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// ParseRecord makes one record of a zone from the words of a command line.
//
// The name is complete, with or without its final dot, or "@" for the origin.
// The data reads as in a zone file, so a name in it without a final dot is
// relative to the origin; see [RecordWarnings]. But the shell has already taken
// the quotes, so a word that stands for a string is that string, byte for byte,
// unless it is still wholly in double quotes. Long text is split as needed.
func ParseRecord(name, rrtype string, ttl uint32, rdata []string, origin string) (dns.RR, error) {
	origin, err := Name(origin)
	if err != nil {
		return nil, err
	}
	if name == "@" {
		name = origin
	} else if name, err = Name(name); err != nil {
		return nil, err
	}
	if _, err := within(origin, name); err != nil {
		return nil, err
	}
	if ttl > maxTTL {
		return nil, fmt.Errorf("TTL %d is too large: the limit is %d", ttl, maxTTL)
	}
	t, words, err := fromShell(rrtype, rdata)
	if err != nil {
		return nil, err
	}
	wire, err := appendRDATA(nil, t, words, origin)
	if err != nil {
		return nil, err
	}
	rr := rrset.Unpack(dns.RR_Header{Name: ".", Rrtype: t, Class: dns.ClassINET}, wire)
	*rr.Header() = dns.RR_Header{Name: name, Rrtype: t, Class: dns.ClassINET, Ttl: ttl}
	return rr, nil
}

// RecordWarnings returns warnings about words that ParseRecord accepts but that are
// likely a mistake: a name that seems to lack its final dot, or text that the
// shell has split at its spaces.
func RecordWarnings(rrtype string, rdata []string, origin string) []string {
	t, words, err := fromShell(rrtype, rdata)
	origin, originErr := Name(origin)
	if err != nil || originErr != nil {
		return nil
	}
	var warnings []string
	for word, name := range suspectNames(t, words, origin) {
		warnings = append(warnings, missingDot(word, name))
	}
	if formOf(t).isText() && len(rdata) > 1 && !isGeneric(words) && !slices.ContainsFunc(rdata, isQuoted) {
		warnings = append(warnings, fmt.Sprintf(
			"the text is stored as %d strings, which clients join without spaces: put it in quotes to keep it whole",
			len(rdata)))
	}
	return warnings
}

// suspectNames yields the relative names in a record's data that look
// complete, each with the name that it means.
func suspectNames(rrtype uint16, words []string, origin string) iter.Seq2[string, string] {
	return func(yield func(word, name string) bool) {
		f := formOf(rrtype)
		for i, word := range words {
			relativeName := f.kind(i) == nameField && !dns.IsFqdn(word) && !isGeneric(words)
			if !relativeName || !looksComplete(word, origin) && !isAddress(word) {
				continue
			}
			if name, err := absolute(word, origin); err == nil && !yield(word, name) {
				return
			}
		}
	}
}

func isAddress(word string) bool {
	if !isDigit(word[0]) {
		return false
	}
	_, err := netip.ParseAddr(word)
	return err == nil
}

// fromShell returns the type, and the data as words of a zone file.
func fromShell(rrtype string, args []string) (uint16, []string, error) {
	t, err := parseType(rrtype)
	if err != nil {
		return 0, nil, err
	}
	var words []string
	f, size := formOf(t), 0
	for _, arg := range args {
		size += len(arg)
		if size > maxEntry {
			return 0, nil, fmt.Errorf("the record's data is longer than %d KiB: shorten it", maxEntry>>10)
		}
		fields, err := splitFields(arg)
		generic := isGeneric(words) || len(words) == 0 && isGeneric(fields)
		quoted := len(fields) > 0 && !slices.ContainsFunc(fields, func(w string) bool { return !isQuoted(w) })
		switch {
		case f.kind(len(words)) == stringField && !generic && !quoted:
			words = append(words, quote(arg))
		case err != nil:
			return 0, nil, err
		default:
			words = append(words, fields...)
		}
	}
	return t, words, nil
}

// quote returns the word of a zone file that stands for exactly these bytes.
func quote(text string) string {
	var b strings.Builder
	b.WriteByte('"')
	for _, c := range []byte(text) {
		if isUnsafe(rune(c)) || c == '"' || c == '\\' {
			fmt.Fprintf(&b, `\%03d`, c)
		} else {
			b.WriteByte(c)
		}
	}
	b.WriteByte('"')
	return b.String()
}

// Type returns the record type that a user typed, if a zone can hold it.
func Type(typed string) (uint16, error) { return parseType(typed) }
