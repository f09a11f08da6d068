package lokodns

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/libdns/libdns"
	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
)

// maxString is the most bytes in one string of a TXT record.
const maxString = 255

// groupByName reads records. The names are absolute, in lower case, and in order of first mention.
func groupByName[T any](
	records []libdns.Record, origin string, read func(r libdns.RR, name, origin string) (T, error),
) (names []string, byName map[string][]T, err error) {
	byName = map[string][]T{}
	for i, record := range records {
		if record == nil {
			return nil, nil, fmt.Errorf("record %d is nil", i+1)
		}
		r := record.RR()
		name, err := absoluteName(r.Name, origin)
		if err != nil {
			return nil, nil, fmt.Errorf("record %d: %w", i+1, err)
		}
		item, err := read(r, name, origin)
		if err != nil {
			return nil, nil, fmt.Errorf("record %d, at %s: %w", i+1, name, err)
		}
		name = dns.CanonicalName(name)
		if byName[name] == nil {
			names = append(names, name)
		}
		byName[name] = append(byName[name], item)
	}
	return names, byName, nil
}

func absoluteName(name, origin string) (string, error) {
	switch {
	case name == "":
		return "", errors.New(`the name is missing: write "@" for the zone's apex`)
	case name == "@":
		return origin, nil
	case dns.IsFqdn(name), origin == ".":
		return zonefile.Name(name)
	}
	name, _ = zonefile.CutOrigin(name)
	return zonefile.Name(name + "." + origin)
}

// parse returns the record that r describes.
func parse(r libdns.RR, name, origin string) (dns.RR, error) {
	rrtype, err := parseType(r.Type)
	if err != nil {
		return nil, err
	}
	ttl, err := parseTTL(r.TTL)
	if err != nil {
		return nil, err
	}
	return parseData(name, rrtype, ttl, r.Data, origin)
}

func parseType(text string) (uint16, error) {
	rrtype, err := zonefile.Type(text)
	if err == nil && slices.Contains(dnssecTypes, rrtype) {
		err = fmt.Errorf(`%s records come from signing: manage them with "loko dnssec"`, rrset.Type(rrtype))
	}
	return rrtype, err
}

func parseTTL(ttl time.Duration) (uint32, error) {
	if ttl < 0 || ttl/time.Second > math.MaxInt32 { // RFC 2181 §8
		return 0, fmt.Errorf("TTL %v is out of range: use 0 to %d seconds", ttl, math.MaxInt32)
	}
	return uint32(ttl / time.Second), nil
}

// parseData reads libdns's data, which is as in a zone file except for two types.
func parseData(name string, rrtype uint16, ttl uint32, data, origin string) (dns.RR, error) {
	words := []string{data}
	switch {
	case rrtype == dns.TypeTXT: // is the text itself
		if len(data) > math.MaxUint16 {
			return nil, fmt.Errorf("a text of %d bytes does not fit a DNS message: shorten it", len(data))
		}
		words = []string{quote(data[:min(len(data), maxString)])}
		for rest := data; len(rest) > maxString; {
			rest = rest[maxString:]
			words = append(words, quote(rest[:min(len(rest), maxString)]))
		}
	case rrtype == dns.TypeCAA: // is quoted as in Go
		parsed, err := libdns.RR{Type: "CAA", Data: data}.Parse()
		if err != nil {
			return nil, err
		}
		caa := parsed.(libdns.CAA)
		words = []string{strconv.Itoa(int(caa.Flags)), caa.Tag, quote(caa.Value)}
	case !strings.ContainsAny(data, `"\`): // or ParseRecord could take several strings for one
		words = strings.Fields(data)
	}
	return zonefile.ParseRecord(name, rrset.Type(rrtype).String(), ttl, words, origin)
}

// quote returns the word of a zone file that stands for exactly these bytes.
func quote(text string) string {
	word := []byte{'"'}
	for _, c := range []byte(text) {
		word = fmt.Appendf(word, `\%03d`, c)
	}
	return string(append(word, '"'))
}
