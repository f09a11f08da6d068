package zonefile

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rdata"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// ParseRecord makes one record of a zone from the words of a command line.
//
// The name is complete, with or without its final dot, or "@" for the origin.
// The data reads as in a zone file, so a name in it without a final dot is
// relative to the origin; see [RecordWarnings]. But the shell has already taken
// the quotes, so a word that stands for a string is that string, byte for byte,
// unless it is still wholly in double quotes. Long text is split as needed.
//
// The record may be one that a release stored, and that is to be kept or deleted. So the data
// need only be fit to store, and is yet to pass [CheckAdded].
func ParseRecord(name, rrtype string, ttl uint32, args []string, origin string) (dns.RR, error) {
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
	t, words, err := fromShell(rrtype, args)
	if err != nil {
		return nil, err
	}
	wire, err := parseRDATA(t, words, origin)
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
func RecordWarnings(rrtype string, args []string, origin string) []string {
	t, words, err := fromShell(rrtype, args)
	origin, originErr := Name(origin)
	if err != nil || originErr != nil {
		return nil
	}
	var warnings []string
	p := rdata.Parser{Complete: func(word string) (string, error) {
		name, err := absolute(word, origin)
		if err == nil && isSuspect(word, origin) {
			warnings = append(warnings, missingDot(word, name))
		}
		return name, err
	}}
	if _, err := p.Append(nil, t, words); err != nil {
		return nil
	}
	if rdata.IsText(t) && len(args) > 1 && !rdata.IsGeneric(t, words) && !slices.ContainsFunc(args, isQuoted) {
		warnings = append(warnings, fmt.Sprintf(
			"the text is stored as %d strings, which clients join without spaces: put it in quotes to keep it whole",
			len(args)))
	}
	return warnings
}

// isSuspect reports whether a name in a record's data is relative, and looks complete.
func isSuspect(word, origin string) bool {
	return word != "" && !dns.IsFqdn(word) && (looksComplete(word, origin) || isAddress(word))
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
	size := 0
	for _, arg := range args {
		size += len(arg)
		if size > maxEntry {
			return 0, nil, fmt.Errorf("the record's data is longer than %d KiB: shorten it", maxEntry>>10)
		}
		fields, err := splitFields(arg)
		generic := isGeneric(words) || len(words) == 0 && isGeneric(fields)
		whole := len(args) == 1 && !rdata.IsText(t) && err == nil // one argument holds all the fields
		quoted := len(fields) > 0 && !slices.ContainsFunc(fields, func(w string) bool { return !isQuoted(w) })
		switch {
		case rdata.IsString(t, len(words)) && !generic && !quoted && !whole:
			words = append(words, rdata.Quote([]byte(arg)))
		case err != nil:
			return 0, nil, err
		default:
			for _, word := range fields {
				if rdata.IsString(t, len(words)) && !generic && !strings.HasSuffix(word, `"`) {
					word = `"` + word + `"` // which a URI needs
				}
				words = append(words, word)
			}
		}
	}
	return t, words, nil
}

func isGeneric(words []string) bool { return len(words) > 0 && words[0] == `\#` }

// Type returns the record type that a user typed, if a zone can hold it.
func Type(typed string) (uint16, error) { return parseType(typed) }
