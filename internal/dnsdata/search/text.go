package search

import (
	"regexp"
	"strconv"
	"strings"

	"github.com/miekg/dns"
	"golang.org/x/net/idna"
	"golang.org/x/text/unicode/norm"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
)

// Name returns the absolute name that a person means, as it is stored. A name that
// does not end in the origin is relative to it, and @ is the origin.
func Name(typed, origin string) (name string, ok bool) {
	if typed == "" || origin == "" {
		return "", false
	}
	if typed == "@" {
		return origin, true
	}
	name, err := zonefile.Name(typed)
	if err != nil {
		return "", false
	}
	if !dns.IsFqdn(typed) && !dns.IsSubDomain(origin, name) {
		name += origin
	}
	key, err := rrset.Key(name, dns.TypeA)
	if err != nil {
		return "", false
	}
	name, _, err = rrset.ParseKey(key)
	return name, err == nil
}

// fold makes texts equal that differ only in case, or in how accents are composed.
func fold(text string) string {
	return norm.NFC.String(strings.ToLower(text))
}

var (
	escape   = regexp.MustCompile(`\\([0-9]{3}|.)`)
	punycode = regexp.MustCompile(`\b[xX][nN]--[-0-9a-zA-Z]{1,59}\b`)
)

// Readable undoes the escapes and the xn-- labels in a name or a value. The result
// is any bytes, control characters included.
func Readable(text string) string {
	if strings.Contains(text, `\`) {
		text = escape.ReplaceAllStringFunc(text, unescape)
	}
	if strings.Contains(text, "--") {
		text = punycode.ReplaceAllStringFunc(text, decodeLabel)
	}
	return text
}

func unescape(sequence string) string {
	if len(sequence) == len(`\DDD`) {
		if octet, err := strconv.ParseUint(sequence[1:], 10, 8); err == nil {
			return string([]byte{byte(octet)})
		}
	}
	return sequence[1:]
}

func decodeLabel(label string) string {
	decoded, err := idna.Punycode.ToUnicode(strings.ToLower(label))
	if err != nil {
		return label
	}
	return decoded
}
