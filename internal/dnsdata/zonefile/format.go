package zonefile

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// Format returns the line that [Write] gives a record, without its newline.
func Format(rr dns.RR) string {
	owner, data, err := rrset.Pack(rr)
	if err != nil {
		return printable(rr.String())
	}
	h := rr.Header()
	return formatLine(presentOwner(owner), h.Ttl, h.Rrtype, data)
}

// ParseLine reads a line that [Format] returned. It takes other spacing, but no other spelling,
// so that the line means to a reader what it does here. The record is yet to pass [CheckAdded].
func ParseLine(line string) (dns.RR, error) {
	words, err := splitFields(line)
	if err != nil {
		return nil, err
	}
	if len(words) < 5 {
		return nil, errors.New("a record needs its name, TTL, class, type and data")
	}
	name, nameErr := resolveName(words[0], ".")
	ttl, ttlErr := strconv.ParseUint(words[1], 10, 32)
	rrtype, typeErr := Type(words[3])
	if err := cmp.Or(nameErr, ttlErr, typeErr); err != nil {
		return nil, err
	}
	data, err := parseRDATA(rrtype, words[4:], ".")
	if err != nil {
		return nil, err
	}
	rr := rrset.Unpack(dns.RR_Header{Name: name, Rrtype: rrtype, Class: dns.ClassINET, Ttl: uint32(ttl)}, data)
	if !slices.Equal(strings.Fields(line), strings.Fields(Format(rr))) {
		return nil, fmt.Errorf("the record would be written %s", excerpt(Format(rr)))
	}
	return rr, nil
}
