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

// errWINS marks the records by which Windows looks names up in another service.
var errWINS = errors.New("WINS lookups work only in Windows DNS")

var otherClasses = []string{"CH", "CHAOS", "HS", "HESIOD"}

// A header is what stands between a record's owner and its data.
type header struct {
	ttl     uint32
	hasTTL  bool
	aged    bool // it had a Windows ageing stamp
	kept    bool // see keptPrefix
	classes int
	rrtype  uint16
}

// parseHeader reads a TTL and a class, both optional and in either order, then
// a type. It returns the words that are left.
func parseHeader(words []string) (h header, data []string, err error) {
	for i, word := range words {
		upper := strings.ToUpper(word)
		switch {
		case upper == "IN" || upper == "CLASS1":
			h.classes++
		case upper == "ANY" && i+1 < len(words) && words[i+1] == "TSIG":
			return h, nil, errTSIG
		case slices.Contains(otherClasses, upper) || strings.HasPrefix(upper, "CLASS"):
			return h, nil, fmt.Errorf("class %s is not served: use IN, or remove the record", excerpt(word))
		case strings.HasPrefix(upper, "[AGE:") && strings.HasSuffix(upper, "]"):
			h.aged = true
		case !h.hasTTL && (isDigit(word[0]) || word[0] == '-'):
			if h.ttl, err = parseTTL(word); err != nil {
				return h, nil, err
			}
			h.hasTTL = true
		default:
			h.rrtype, err = parseType(word)
			return h, words[i+1:], err
		}
	}
	return h, nil, errors.New("the record has no type and no data: write it like www 3600 IN A 192.0.2.1")
}

// parseType reads the mnemonic or number of a type that a zone can hold.
func parseType(word string) (uint16, error) {
	upper := strings.ToUpper(word)
	rrtype, ok := rrset.ParseType(upper)
	switch {
	case upper == "WINS" || upper == "WINSR":
		return 0, errWINS
	case upper == "ANAME" || upper == "AWS":
		return 0, fmt.Errorf("%s is a provider's feature and not a record type: "+
			"use ALIAS and the name of its target", upper)
	case !ok:
		return 0, fmt.Errorf("%s is not a record type: use one such as A, MX or TXT, or TYPE and its number",
			excerpt(word))
	case rrtype == dns.TypeNone || rrtype == dns.TypeOPT || rrtype >= 128 && rrtype <= 255:
		return 0, fmt.Errorf("type %s exists only in DNS messages: a zone cannot hold it", upper)
	}
	return rrtype, nil
}

func parseTTL(word string) (uint32, error) {
	ttl, ok := rdata.Seconds(word)
	if !ok {
		return 0, fmt.Errorf("%s is not a TTL: write seconds up to %d, or units like 1h30m", excerpt(word), maxTTL)
	}
	return ttl, nil
}
