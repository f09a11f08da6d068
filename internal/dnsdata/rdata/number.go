package rdata

import (
	"math"
	"strconv"
	"strings"
)

var (
	number8  = number(1, nil)
	number16 = number(2, nil)
	number32 = number(4, nil)

	certificateType = named(2, certificateTypes)
	dsyncScheme     = number(1, mnemonics{"NOTIFY": 1})
)

// mnemonics are the names of a field's numbers, in capitals.
type mnemonics map[string]uint64

var certificateTypes = mnemonics{ // RFC 4398 §2.1
	"PKIX": 1, "SPKI": 2, "PGP": 3, "IPKIX": 4, "ISPKI": 5, "IPGP": 6, "ACPKIX": 7, "IACPKIX": 8,
	"URI": 253, "OID": 254,
}

// respellings gives BIND's mnemonic for one that miekg/dns prints, and so for those in older exports.
var respellings = map[string]string{
	"IPIX": "IPKIX", "DSA-NSEC3-SHA1": "NSEC3DSA", "RSASHA1-NSEC3-SHA1": "NSEC3RSASHA1", "ECC-GOST": "ECCGOST",
}

// number is a field of some bytes. It is printed in digits.
func number(size int, m mnemonics) field {
	return field{
		parse:  func(p *Parser) { p.putNumber(size, p.mnemonic(p.next(), 1<<(8*size)-1, m)) },
		decode: func(d *decoder) { d.printNumber(d.number(size)) },
	}
}

// named is a number that is printed as its longest mnemonic, if it has one.
func named(size int, m mnemonics) field {
	names := map[uint64]string{}
	for name, n := range m {
		if len(name) > len(names[n]) {
			names[n] = name
		}
	}
	f := number(size, m)
	f.decode = func(d *decoder) {
		if n := d.number(size); names[n] != "" {
			d.print(names[n])
		} else {
			d.printNumber(n)
		}
	}
	return f
}

func (p *Parser) number(word string, most uint64) uint64 {
	n, err := strconv.ParseUint(word, 10, 64)
	if err != nil || n > most {
		p.fail("%s is not a number up to %d", excerpt(word), most)
		return 0
	}
	return n
}

// mnemonic reads a number or its name.
func (p *Parser) mnemonic(word string, most uint64, m mnemonics) uint64 {
	if m == nil || isDigits(word) {
		return p.number(word, most)
	}
	upper := strings.ToUpper(word)
	if n, ok := m[upper]; ok {
		return n
	}
	if n, ok := m[respellings[upper]]; ok {
		p.foreign(word, respellings[upper])
		return n
	}
	p.fail("%s is neither a number up to %d nor a name for one", excerpt(word), most)
	return 0
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func isDigits(s string) bool { return s != "" && strings.Trim(s, "0123456789") == "" }

// period is a timer of an SOA.
var period = field{
	parse: func(p *Parser) {
		word := p.next()
		seconds, ok := Seconds(word)
		if !ok {
			p.fail("%s is not a time: write seconds, or units like 1h30m", excerpt(word))
		}
		p.putNumber(4, uint64(seconds))
	},
	decode: number32.decode,
}

var unitSeconds = map[byte]uint64{'s': 1, 'm': 60, 'h': 3600, 'd': 86400, 'w': 604800}

// Seconds reads a number, or numbers with BIND's units, as in 1h30m.
func Seconds(word string) (uint32, bool) {
	if n, err := strconv.ParseUint(word, 10, 32); err == nil {
		return uint32(n), true
	}
	var total uint64
	for rest := strings.ToLower(word); rest != ""; {
		unit := strings.IndexAny(rest, "smhdw")
		n, err := strconv.ParseUint(rest[:max(unit, 0)], 10, 32)
		if err != nil {
			return 0, false
		}
		total += n * unitSeconds[rest[unit]]
		if total > math.MaxUint32 {
			return 0, false
		}
		rest = rest[unit+1:]
	}
	return uint32(total), word != ""
}
