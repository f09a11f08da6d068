package rdata

import (
	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// A field is a part of a record's data.
type field struct {
	parse  func(*Parser)
	decode func(*decoder)
	// isString says that its word stands for any bytes, and may be quoted.
	isString bool
}

// A layout describes the data of a type.
type layout struct {
	fields  []field
	example string
	// isText says that the data is any number of strings.
	isText bool
	// hasPairs says that key="value" is one word.
	hasPairs bool
	// printedGeneric is for the types whose own form many programs cannot read.
	printedGeneric bool
}

func of(example string, fields ...field) *layout { return &layout{fields: fields, example: example} }

func rare(l *layout) *layout {
	generic := *l
	generic.printedGeneric = true
	return &generic
}

var (
	hostLayout     = of("host.example.com.", name)
	twoNamesLayout = of("admin.example.com. .", name, name)
	servingLayout  = of("10 host.example.com.", number16, name)
	textLayout     = &layout{fields: []field{texts}, example: `"some text"`, isText: true}
	base64Layout   = of("DATA-IN-BASE64", base64Data)
	hexLayout      = of("DATA-IN-HEX", hexData(upperHex))
	keyLayout      = of("257 3 13 KEY-IN-BASE64", keyFlags, keyProtocol, algorithm, publicKey)
	digestLayout   = of("12345 13 2 DIGEST-IN-HEX", number16, algorithm, digestType, dsDigest)
	daneLayout     = of("3 1 1 DATA-IN-HEX", number8, number8, number8, hexData(lowerHex))
	serviceLayout  = &layout{
		fields: []field{number16, serviceTarget, serviceParams}, example: `1 . alpn="h2,h3"`, hasPairs: true,
	}
)

const signatureExample = "A 13 2 3600 20300201000000 20300101000000 12345 example.com. SIGNATURE-IN-BASE64"

// layouts lacks NULL, UINFO, UID, GID and UNSPEC, which hold any bytes and have no form of their own.
var layouts = map[uint16]*layout{
	dns.TypeA:          of("192.0.2.1", addressOfA),
	dns.TypeAAAA:       of("2001:db8::1", addressOfAAAA),
	dns.TypeAFSDB:      servingLayout,
	dns.TypeAMTRELAY:   of("10 0 1 192.0.2.1", number8, relay),
	dns.TypeAPL:        of("1:192.0.2.0/24", prefixList),
	dns.TypeATMA:       rare(of("+15551234567", atmAddress)),
	dns.TypeAVC:        textLayout,
	dns.TypeCAA:        of(`0 issue "ca.example.net"`, number8, caaTag, longText),
	dns.TypeCDNSKEY:    keyLayout,
	dns.TypeCDS:        digestLayout,
	dns.TypeCERT:       of("PKIX 0 0 DATA-IN-BASE64", certificateType, number16, namedAlgorithm, base64Data),
	dns.TypeCNAME:      hostLayout,
	dns.TypeCSYNC:      of("1 3 A NS AAAA", number32, number16, typeBitmap),
	dns.TypeDHCID:      base64Layout,
	dns.TypeDLV:        digestLayout,
	dns.TypeDNAME:      hostLayout,
	dns.TypeDNSKEY:     keyLayout,
	dns.TypeDS:         digestLayout,
	dns.TypeEID:        hexLayout,
	dns.TypeEUI48:      of("00-00-5e-00-53-2a", hexGroups(6, 1, "-", lowerHex)),
	dns.TypeEUI64:      of("00-00-5e-ef-10-00-00-2a", hexGroups(8, 1, "-", lowerHex)),
	dns.TypeGPOS:       of("-32.6882 116.8652 10.0", numeral, numeral, numeral),
	dns.TypeHINFO:      of(`"amd64" "Linux"`, text, text),
	dns.TypeHIP:        of("2 HIT-IN-HEX KEY-IN-BASE64 server.example.com.", hostIdentity, names),
	dns.TypeHTTPS:      serviceLayout,
	dns.TypeIPSECKEY:   of("10 1 2 192.0.2.1 KEY-IN-BASE64", number8, number8, number8, ipsecGateway, base64Data),
	dns.TypeISDN:       of(`"150862028003217" "004"`, text, optional(text)),
	dns.TypeKEY:        of("512 3 13 KEY-IN-BASE64", keyFlags, keyProtocol, algorithm, keyUnlessNone),
	dns.TypeKX:         servingLayout,
	dns.TypeL32:        of("10 192.0.2.1", number16, ipv4),
	dns.TypeL64:        of("10 2001:db8:1140:1000", number16, hexGroups(4, 2, ":", upperHex)),
	dns.TypeLOC:        of("52 22 23 N 4 53 32 E 2m", location),
	dns.TypeLP:         servingLayout,
	dns.TypeMB:         hostLayout,
	dns.TypeMD:         hostLayout,
	dns.TypeMF:         hostLayout,
	dns.TypeMG:         hostLayout,
	dns.TypeMINFO:      twoNamesLayout,
	dns.TypeMR:         hostLayout,
	dns.TypeMX:         of("10 mail.example.com.", number16, name),
	dns.TypeNAPTR:      of(`100 10 "U" "E2U+sip" "!^(.*)$!sip:\\1@example.com!" .`, naptrFields...),
	dns.TypeNID:        of("10 14:4fff:ff20:ee64", number16, hexGroups(4, 2, ":", lowerHex)),
	dns.TypeNIMLOC:     hexLayout,
	dns.TypeNINFO:      textLayout,
	dns.TypeNS:         of("ns1.example.com.", name),
	dns.TypeNSAPPTR:    hostLayout,
	dns.TypeNSEC:       of("next.example.com. A RRSIG NSEC", name, nonEmptyTypeBitmap),
	dns.TypeNSEC3:      of("1 0 0 - HASH-IN-BASE32 A", hashAlgorithm, number8, number16, salt, nextHash, typeBitmap),
	dns.TypeNSEC3PARAM: of("1 0 0 -", hashAlgorithm, number8, number16, salt),
	dns.TypeNXT:        of("next.example.com. A NXT", name, nxtBitmap),
	dns.TypeOPENPGPKEY: base64Layout,
	dns.TypePTR:        hostLayout,
	dns.TypePX:         of("10 example.com. prmd-example.admd-x.c-us.", number16, name, name),
	dns.TypeRESINFO:    textLayout,
	dns.TypeRKEY:       of("0 3 13 KEY-IN-BASE64", noKeyFlags, keyProtocol, algorithm, publicKey),
	dns.TypeRP:         twoNamesLayout,
	dns.TypeRRSIG:      of(signatureExample, signatureFields(dateOrSeconds, signerName)...),
	dns.TypeRT:         servingLayout,
	dns.TypeSIG:        of(signatureExample, signatureFields(date, name)...),
	dns.TypeSMIMEA:     daneLayout,
	dns.TypeSOA:        of("ns1.example.com. hostmaster.example.com. 1 2h 1h 2w 5m", soaFields...),
	dns.TypeSPF:        textLayout,
	dns.TypeSRV:        of("0 5 443 host.example.com.", number16, number16, number16, name),
	dns.TypeSSHFP:      of("4 2 FINGERPRINT-IN-HEX", number8, number8, fingerprint),
	dns.TypeSVCB:       serviceLayout,
	dns.TypeTA:         digestLayout,
	dns.TypeTALINK:     twoNamesLayout,
	dns.TypeTLSA:       daneLayout,
	dns.TypeTXT:        textLayout,
	dns.TypeURI:        of(`10 1 "https://example.com/"`, number16, number16, quotedLongText),
	dns.TypeX25:        of("311061700956", x25Address),
	dns.TypeZONEMD:     of("1 1 1 DIGEST-IN-HEX", number32, number8, number8, zoneDigest),
	rrset.TypeA6:       rare(of("64 ::1 prefix.example.com.", a6Address)),
	rrset.TypeALIAS:    hostLayout,
	rrset.TypeBRID:     rare(base64Layout),
	rrset.TypeDOA:      rare(of(`0 1 2 "text/plain" DATA-IN-BASE64`, number32, number32, number8, text, base64OrDash)),
	rrset.TypeDSYNC:    rare(of("CDS NOTIFY 53 host.example.com.", recordType, dsyncScheme, number16, name)),
	rrset.TypeHHIT:     rare(base64Layout),
	rrset.TypeNSAP:     rare(of("0x47.0005.80", nsapAddress)),
	rrset.TypeSINK:     rare(of("1 2 3 DATA-IN-BASE64", number8, number8, number8, optional(base64Data))),
	rrset.TypeWALLET:   rare(textLayout),
	rrset.TypeWKS:      rare(of("192.0.2.1 tcp 25 80", ipv4, wellKnownServices)),
}

var (
	soaFields   = []field{name, name, number32, period, period, period, period}
	naptrFields = []field{number16, number16, text, text, substitution, name}
)

// optional is for a last field that may be left out.
func optional(f field) field {
	return field{
		parse: func(p *Parser) {
			if p.more() {
				f.parse(p)
			}
		},
		decode: func(d *decoder) {
			if d.more() {
				f.decode(d)
			}
		},
		isString: f.isString,
	}
}

// repeated is for a last field that comes any number of times.
func repeated(f field) field {
	return field{
		parse: func(p *Parser) {
			for p.more() {
				f.parse(p)
			}
		},
		decode: func(d *decoder) {
			for d.more() {
				f.decode(d)
			}
		},
	}
}

// IsText reports whether the data of a type is any number of strings.
func IsText(rrtype uint16) bool { return layouts[rrtype] != nil && layouts[rrtype].isText }

// IsString reports whether the i'th word of a type's data is a string, in which any byte may stand.
func IsString(rrtype uint16, i int) bool {
	l := layouts[rrtype]
	return l != nil && (l.isText || i < len(l.fields) && l.fields[i].isString)
}
