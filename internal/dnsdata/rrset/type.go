package rrset

import (
	"strconv"
	"strings"

	"github.com/miekg/dns"
)

// TypeALIAS is the private type that PowerDNS gives ALIAS. Its data is one uncompressed name.
const TypeALIAS uint16 = 65401

// The types that miekg/dns has no name for.
const (
	TypeWKS    uint16 = 11
	TypeNSAP   uint16 = 22
	TypeA6     uint16 = 38
	TypeSINK   uint16 = 40
	TypeDSYNC  uint16 = 66
	TypeHHIT   uint16 = 67
	TypeBRID   uint16 = 68
	TypeDOA    uint16 = 259
	TypeWALLET uint16 = 262
)

var otherTypes = map[uint16]string{
	TypeWKS: "WKS", TypeNSAP: "NSAP", TypeA6: "A6", TypeSINK: "SINK", TypeDSYNC: "DSYNC",
	TypeHHIT: "HHIT", TypeBRID: "BRID", TypeDOA: "DOA", TypeWALLET: "WALLET", TypeALIAS: "ALIAS",
}

// A Type prints as records are listed: as dns.Type does, but ALIAS by name and the reserved type by number.
type Type uint16

func (t Type) String() string {
	switch uint16(t) {
	case TypeALIAS:
		return otherTypes[TypeALIAS]
	case dns.TypeReserved:
		return "TYPE" + strconv.Itoa(int(t))
	}
	return dns.Type(t).String()
}

// Mnemonic is [Type.String] with the names of the rare types too.
func Mnemonic(rrtype uint16) string {
	if name, ok := otherTypes[rrtype]; ok {
		return name
	}
	return Type(rrtype).String()
}

// ParseType reads a mnemonic, or TYPE and a number, in either case.
func ParseType(word string) (uint16, bool) {
	word = strings.ToUpper(word)
	if rrtype, ok := dns.StringToType[word]; ok {
		return rrtype, true
	}
	if digits, generic := strings.CutPrefix(word, "TYPE"); generic {
		n, err := strconv.ParseUint(digits, 10, 16)
		return uint16(n), err == nil
	}
	for rrtype, name := range otherTypes {
		if name == word {
			return rrtype, true
		}
	}
	return 0, false
}
