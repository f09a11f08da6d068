package keyfile

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/charset"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// ReadPublic reads a zone's DNSKEY records from files.
func ReadPublic(origin string, paths []string) (keys []*dns.DNSKEY, _ error) {
	for _, path := range paths {
		text, err := charset.ReadFile(path, charset.SmallFile)
		if err != nil {
			return nil, err
		}
		found, err := ParsePublic(origin, text)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		keys = append(keys, found...)
	}
	return keys, nil
}

// bareKey matches the start of a DNSKEY's data alone, as `dig +short` and providers' pages give it.
var bareKey = regexp.MustCompile(`(?m)^[ \t]*(\d+[ \t]+3[ \t]+\w+[ \t])`)

// ParsePublic reads the DNSKEY records in a zone file's syntax, and passes over others.
func ParsePublic(origin, text string) (keys []*dns.DNSKEY, _ error) {
	if strings.Contains(strings.ToLower(text), formatField) || strings.Contains(text, "PRIVATE KEY") {
		return nil, errors.New("it holds a private key: give that to `loko dnssec import`")
	}
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)
	if !strings.Contains(strings.ToUpper(text), "DNSKEY") {
		text = bareKey.ReplaceAllString(text, "@ DNSKEY $1")
	}
	parser := dns.NewZoneParser(strings.NewReader(text), origin, "")
	parser.SetDefaultTTL(0)
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		if key, ok := rr.(*dns.DNSKEY); ok {
			key, err := checked(origin, key)
			if err != nil {
				return nil, err
			}
			keys = append(keys, key)
		}
	}
	if err := parser.Err(); err != nil {
		return nil, fmt.Errorf("%w: give DNSKEY records as dig prints them", err)
	}
	if keys == nil {
		return nil, errors.New("it holds no DNSKEY record: give what `dig DNSKEY` gets from the other provider")
	}
	return keys, nil
}

// publicSizes has the algorithms whose keys are all of one length.
var publicSizes = map[uint8]int{dns.ECDSAP256SHA256: 64, dns.ECDSAP384SHA384: 96, dns.ED25519: 32}

// checked returns a key as a zone would hold it.
func checked(origin string, key *dns.DNSKEY) (*dns.DNSKEY, error) {
	if name := key.Hdr.Name; name != "" && dns.CanonicalName(name) != origin {
		return nil, fmt.Errorf("it holds a key of %s: give those of %s", name, origin)
	}
	key.Hdr.Name = origin
	const (
		header      = 4   // flags, protocol and algorithm
		smallestRSA = 128 // of 1024 bits
	)
	_, rdata, err := rrset.Pack(key)
	size, fixed := publicSizes[key.Algorithm]
	whole := fixed && len(rdata) == header+size || !fixed && len(rdata) > header+smallestRSA
	stored, ok := rrset.Unpack(key.Hdr, rdata).(*dns.DNSKEY)
	if err != nil || !whole || !ok || key.Protocol != 3 || key.Flags&dns.ZONE == 0 {
		return nil, errors.New("a key in it is damaged, cut short or not for signing zones: copy it again")
	}
	return stored, nil
}
