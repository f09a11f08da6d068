package zonefile

import (
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// genericMark starts data of any type in hexadecimal (RFC 3597 §5).
const genericMark = `\#`

// appendRDATA appends the wire format of a record's data, given as words of a
// zone file. It may rewrite the words.
func appendRDATA(dst []byte, rrtype uint16, words []string, origin string) ([]byte, error) {
	if isGeneric(words) {
		return appendGeneric(dst, rrtype, words[1:])
	}
	f := formOf(rrtype)
	out, err := appendFields(dst, rrtype, f, words, origin)
	switch {
	case err == nil && len(out)-len(dst) > math.MaxUint16:
		return nil, fmt.Errorf("%s record: its data takes more than %d bytes: shorten it",
			typeName(rrtype), math.MaxUint16)
	case err == nil:
		return out, nil
	case f.example == "":
		return nil, fmt.Errorf("%s record: %w", typeName(rrtype), err)
	}
	return nil, fmt.Errorf("%s record: %w; write it like %[1]s %[3]s", typeName(rrtype), err, f.example)
}

func isGeneric(words []string) bool { return len(words) > 0 && words[0] == genericMark }

func appendFields(dst []byte, rrtype uint16, f form, words []string, origin string) ([]byte, error) {
	switch n := len(f.fields); {
	case len(words) == 0 && n > 0:
		return nil, errors.New("its data is missing")
	case len(words) < n:
		return nil, fmt.Errorf("it needs %d fields and has %d", n, len(words))
	case len(words) > n && !f.open:
		return nil, fmt.Errorf("%s is one field too many", excerpt(words[n]))
	}
	for i, word := range words {
		var err error
		if words[i], err = prepare(f.kind(i), word, origin); err != nil {
			return nil, err
		}
	}
	// The bulk of a large zone takes the first two cases, which spare it a parser.
	switch {
	case rrtype == dns.TypeA || rrtype == dns.TypeAAAA:
		return appendAddress(dst, rrtype, words[0])
	case f.fields == "n" && !f.open:
		return appendName(dst, words[0])
	case f.isText():
		return appendParsed(dst, dns.TypeTXT, words, origin)
	case rrtype == dns.TypeCAA || rrtype == dns.TypeURI:
		return appendLongValue(dst, rrtype, words)
	case rrtype == rrset.TypeDSYNC:
		return appendDSYNC(dst, words)
	case rrtype == rrset.TypeNSAP:
		return appendNSAP(dst, words[0])
	case rrtype == rrset.TypeWKS:
		return appendWKS(dst, words)
	case dns.TypeToRR[rrtype] == nil || rrtype == dns.TypeNULL:
		return nil, errors.New(
			`this type is read only in generic form: write \#, the length and the data in hexadecimal, like \# 2 0a0b`)
	}
	return appendParsed(dst, rrtype, words, origin)
}

// prepare rewrites a field that BIND reads into one that miekg/dns reads too.
func prepare(kind byte, word, origin string) (string, error) {
	switch kind {
	case nameField:
		if isQuoted(word) {
			return "", fmt.Errorf("the name %s must not be quoted", excerpt(word))
		}
		return absolute(word, origin)
	case stringField:
		if !strings.HasSuffix(word, `"`) {
			return `"` + word + `"`, nil
		}
	case algorithmField:
		if n, ok := dns.StringToAlgorithm[strings.ToUpper(word)]; ok {
			return strconv.Itoa(int(n)), nil
		}
	case digestField:
		if n, ok := dns.StringToHash[strings.ReplaceAll(strings.ToUpper(word), "-", "")]; ok {
			return strconv.Itoa(int(n)), nil
		}
	}
	return word, nil
}

func appendAddress(dst []byte, rrtype uint16, word string) ([]byte, error) {
	addr, err := netip.ParseAddr(word)
	switch {
	case err != nil || addr.Zone() != "":
		return nil, fmt.Errorf("%s is not an IP address", excerpt(word))
	case rrtype == dns.TypeA && !addr.Is4():
		return nil, fmt.Errorf("%s is an IPv6 address, which takes type AAAA", addr)
	case rrtype == dns.TypeAAAA && addr.Is4():
		return nil, fmt.Errorf("%s is an IPv4 address, which takes type A", addr)
	}
	return addr.AppendBinary(dst)
}

func appendName(dst []byte, name string) ([]byte, error) {
	var buf [rrset.MaxName]byte
	wire, err := packName(&buf, name)
	return append(dst, wire...), err
}

// appendParsed leaves the work to miekg/dns. The words come from our lexer, so
// they make one line without comments.
func appendParsed(dst []byte, rrtype uint16, words []string, origin string) ([]byte, error) {
	line := ". 0 TYPE" + strconv.Itoa(int(rrtype)) + " " + strings.Join(words, " ")
	if len(words) > 0 {
		line += "\n"
	}
	parser := dns.NewZoneParser(strings.NewReader(line), origin, "")
	rr, ok := parser.Next()
	if !ok {
		return nil, libraryError(parser.Err())
	}
	_, rdata, err := rrset.Pack(rr)
	if err != nil {
		return nil, libraryError(err)
	}
	if _, err := unpack(rrtype, rdata); err != nil {
		return nil, libraryError(err)
	}
	return append(dst, rdata...), checkDigest(rr)
}

// libraryError drops the place that miekg/dns gives, which is in our own line.
func libraryError(err error) error {
	message := strings.TrimPrefix(fmt.Sprint(err), "dns: ")
	if at := strings.LastIndex(message, " at line: "); at >= 0 {
		message = message[:at]
	}
	if len(message) > 2*maxExcerpt {
		message = message[:2*maxExcerpt] + "…"
	}
	return errors.New(printable(message))
}

// digestSizes holds the bytes in each type of DS digest.
var digestSizes = map[uint8]int{dns.SHA1: 20, dns.SHA256: 32, dns.SHA384: 48}

// checkDigest catches a DS that was cut short, which breaks its delegation.
func checkDigest(rr dns.RR) error {
	if ds, ok := rr.(*dns.DS); ok {
		if size, known := digestSizes[ds.DigestType]; known && len(ds.Digest) != 2*size {
			return fmt.Errorf("a digest of type %d has %d hexadecimal digits, and this has %d",
				ds.DigestType, 2*size, len(ds.Digest))
		}
	}
	return nil
}

// unpack returns a record with the given data, owned by the root.
func unpack(rrtype uint16, rdata []byte) (dns.RR, error) {
	h := dns.RR_Header{Name: ".", Rrtype: rrtype, Class: dns.ClassINET, Rdlength: uint16(len(rdata))}
	rr, _, err := dns.UnpackRRWithHeader(h, rdata, 0)
	return rr, err
}

var errGenericForm = errors.New(`\# takes a length, then that many bytes in hexadecimal: write it like \# 2 0a0b`)

func appendGeneric(dst []byte, rrtype uint16, words []string) ([]byte, error) {
	if len(words) == 0 {
		return nil, errGenericForm
	}
	size, sizeErr := strconv.ParseUint(words[0], 10, 16)
	rdata, hexErr := hex.DecodeString(strings.Join(words[1:], ""))
	if sizeErr != nil || hexErr != nil || int(size) != len(rdata) {
		return nil, errGenericForm
	}
	tooShort := size == 0 && forms[rrtype].fields != "" && rrtype != rrset.TypeALIAS || rrtype == dns.TypeRRSIG && size < 2
	if _, err := unpack(rrtype, rdata); err != nil || tooShort {
		return nil, fmt.Errorf("the bytes are not valid %s data: correct them, or write the record's fields",
			typeName(rrtype))
	}
	return append(dst, rdata...), nil
}
