package zonefile

import (
	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// The kinds of field that need care before miekg/dns reads them.
const (
	nameField      = 'n' // may be relative or in Unicode
	stringField    = 's' // need not be quoted
	algorithmField = 'a' // may be a mnemonic
	digestField    = 'd' // may be a mnemonic
	plainField     = '.'
)

// A form describes the data of a type as it is written.
type form struct {
	fields  string // the kind of each field that is required
	open    bool   // more fields may follow
	example string
}

// kind returns the kind of the i'th field.
func (f form) kind(i int) byte {
	switch {
	case i < len(f.fields):
		return f.fields[i]
	case f.isText():
		return stringField
	}
	return plainField
}

// isText reports whether the data is any number of strings.
func (f form) isText() bool { return f.open && f.fields == "s" }

func formOf(rrtype uint16) form {
	if f, ok := forms[rrtype]; ok {
		return f
	}
	return form{fields: ".", open: true}
}

var (
	hostForm    = form{"n", false, "host.example.com."}
	servingForm = form{".n", false, "10 host.example.com."}
	textForm    = form{"s", true, `"some text"`}
	keyForm     = form{"..a.", true, "257 3 13 KEY-IN-BASE64"}
	digestForm  = form{".ad.", true, "12345 13 2 DIGEST-IN-HEX"}
	certForm    = form{"....", true, "3 1 1 DATA-IN-HEX"}
	serviceForm = form{".n", true, `1 . alpn="h2,h3"`}
	signedForm  = form{".a.....n.", true,
		"A 13 2 3600 20300201000000 20300101000000 12345 example.com. SIGNATURE-IN-BASE64"}
)

var forms = map[uint16]form{
	dns.TypeA:          {".", false, "192.0.2.1"},
	dns.TypeAAAA:       {".", false, "2001:db8::1"},
	dns.TypeAFSDB:      servingForm,
	dns.TypeAPL:        {"", true, "1:192.0.2.0/24"},
	dns.TypeAVC:        textForm,
	dns.TypeCAA:        {"..s", false, `0 issue "ca.example.net"`},
	dns.TypeCDNSKEY:    keyForm,
	dns.TypeCDS:        digestForm,
	dns.TypeCERT:       {"..a.", true, "PKIX 0 0 DATA-IN-BASE64"},
	dns.TypeCNAME:      hostForm,
	dns.TypeDLV:        digestForm,
	dns.TypeDNAME:      hostForm,
	dns.TypeDNSKEY:     keyForm,
	dns.TypeDS:         digestForm,
	dns.TypeHINFO:      {"ss", false, `"amd64" "Linux"`},
	dns.TypeHTTPS:      serviceForm,
	dns.TypeKEY:        {"..a", true, "512 3 13 KEY-IN-BASE64"},
	dns.TypeKX:         servingForm,
	dns.TypeLOC:        {".....", true, "52 22 23 N 4 53 32 E 2m"},
	dns.TypeMX:         {".n", false, "10 mail.example.com."},
	dns.TypeNAPTR:      {"..sssn", false, `100 10 "S" "SIP+D2U" "" _sip._udp.example.com.`},
	dns.TypeNINFO:      textForm,
	dns.TypeNS:         {"n", false, "ns1.example.com."},
	dns.TypeNSEC:       {"n", true, "next.example.com. A RRSIG NSEC"},
	dns.TypeNSEC3:      {".....", true, "1 0 0 - NEXT-HASH-IN-BASE32 A RRSIG"},
	dns.TypeNSEC3PARAM: {"....", false, "1 0 0 -"},
	dns.TypePTR:        hostForm,
	dns.TypeRESINFO:    textForm,
	dns.TypeRP:         {"nn", false, "admin.example.com. ."},
	dns.TypeRRSIG:      signedForm,
	dns.TypeRT:         servingForm,
	dns.TypeSIG:        signedForm,
	dns.TypeSMIMEA:     certForm,
	dns.TypeSOA:        {"nn.....", false, "ns1.example.com. hostmaster.example.com. 1 2h 1h 2w 5m"},
	dns.TypeSPF:        textForm,
	dns.TypeSRV:        {"...n", false, "0 5 443 host.example.com."},
	dns.TypeSSHFP:      {"...", true, "4 2 FINGERPRINT-IN-HEX"},
	dns.TypeSVCB:       serviceForm,
	dns.TypeTLSA:       certForm,
	dns.TypeTXT:        textForm,
	dns.TypeURI:        {"..s", false, `10 1 "https://example.com/"`},
	dns.TypeZONEMD:     {"....", true, "1 1 1 DIGEST-IN-HEX"},
	rrset.TypeALIAS:    hostForm,
	rrset.TypeDSYNC:    {"...n", false, "CDS NOTIFY 53 host.example.com."},
	rrset.TypeNSAP:     {".", false, "0x47.0005.80"},
	rrset.TypeWALLET:   textForm,
	rrset.TypeWKS:      {"..", true, "192.0.2.1 tcp 25 80"},
}
