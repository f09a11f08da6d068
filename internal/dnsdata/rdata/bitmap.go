package rdata

import (
	"bytes"
	"iter"
	"maps"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// recordType is a type's mnemonic or number.
var recordType = field{
	parse:  func(p *Parser) { p.putNumber(2, uint64(p.typeOrNumber(p.next()))) },
	decode: func(d *decoder) { d.printType(uint16(d.number(2))) },
}

func (p *Parser) typeOrNumber(word string) uint16 {
	if isDigits(word) {
		return uint16(p.number(word, math.MaxUint16))
	}
	return p.rrtype(word)
}

func (p *Parser) rrtype(word string) uint16 {
	rrtype, ok := rrset.ParseType(word)
	if !ok {
		p.fail("%s is not a record type: use one such as A, or TYPE and its number", excerpt(word))
	} else if !bindNames(rrtype) && !strings.EqualFold(word, numbered(rrtype)) {
		p.foreign(word, numbered(rrtype))
	}
	return rrtype
}

func (d *decoder) printType(rrtype uint16) {
	switch {
	case !d.printing:
	case bindNames(rrtype):
		d.print(rrset.Type(rrtype).String())
	default:
		d.print(numbered(rrtype))
	}
}

// bindNames reports whether BIND reads our name for a type.
func bindNames(rrtype uint16) bool {
	return rrtype != dns.TypeNone && rrtype != dns.TypeNXNAME && rrtype != rrset.TypeALIAS
}

func numbered(rrtype uint16) string { return "TYPE" + strconv.Itoa(int(rrtype)) }

// setBit counts from the first byte's highest bit, and makes a bitmap just long enough.
func setBit(bitmap []byte, bit int) []byte {
	bitmap = append(bitmap, make([]byte, max(0, bit/8+1-len(bitmap)))...)
	bitmap[bit/8] |= 0x80 >> (bit % 8)
	return bitmap
}

func bitsOf(bitmap []byte) iter.Seq[int] {
	return func(yield func(int) bool) {
		for bit := range 8 * len(bitmap) {
			if bitmap[bit/8]&(0x80>>(bit%8)) != 0 && !yield(bit) {
				return
			}
		}
	}
}

// checkBitmap refuses one that is too long, or longer than it need be.
func (d *decoder) checkBitmap(bitmap []byte, most int) {
	if len(bitmap) > most {
		d.refuse("a bitmap in it has %d bytes, and the limit is %d", len(bitmap), most)
	} else if bytes.HasSuffix(bitmap, []byte{0}) {
		d.refuse("a bitmap in it ends with a zero byte, which must be left out")
	}
}

// typeBitmap follows RFC 4034 §4.1.2. The types may be written in any order.
var typeBitmap = field{
	parse: func(p *Parser) {
		windows := map[byte][]byte{}
		for p.more() {
			rrtype := p.rrtype(p.next())
			windows[byte(rrtype>>8)] = setBit(windows[byte(rrtype>>8)], int(rrtype&0xff))
		}
		for _, window := range slices.Sorted(maps.Keys(windows)) {
			p.put(window)
			p.putCounted("a bitmap", windows[window])
		}
	},
	decode: func(d *decoder) {
		for last := -1; d.more(); {
			window := int(d.number(1))
			bitmap := d.counted()
			if window <= last || len(bitmap) == 0 {
				d.refuse("a block of its type bitmap is empty or out of order")
			}
			d.checkBitmap(bitmap, 256/8)
			for bit := range bitsOf(bitmap) {
				d.printType(uint16(window<<8 | bit))
			}
			last = window
		}
	},
}

var nonEmptyTypeBitmap = field{
	parse: typeBitmap.parse,
	decode: func(d *decoder) {
		if !d.more() {
			d.refuse("it lists no types")
		}
		typeBitmap.decode(d)
	},
}

// nxtBitmap follows RFC 2535 §5.2.
var nxtBitmap = field{
	parse: func(p *Parser) {
		var bitmap []byte
		for p.more() {
			bitmap = setBit(bitmap, int(p.typeOrNumber(p.next())))
		}
		p.put(bitmap...)
	},
	decode: func(d *decoder) {
		const types = 128
		bitmap := d.rest()
		for bit := range bitsOf(bitmap) {
			if bit == 0 || bit >= types {
				d.refuse("it can list only the types 1 to %d", types-1)
			}
			d.printType(uint16(bit))
		}
		d.checkBitmap(bitmap, types/8)
	},
}

var protocols = mnemonics{
	"IP": 0, "ICMP": 1, "IGMP": 2, "GGP": 3, "TCP": 6, "EGP": 8, "UDP": 17, "GRE": 47, "ESP": 50, "AH": 51, "SCTP": 132,
}

// services mean the same on every machine. Other names are found in its own list, as BIND finds all.
var services = mnemonics{
	"FTP": 21, "SSH": 22, "TELNET": 23, "SMTP": 25, "DOMAIN": 53, "FINGER": 79,
	"HTTP": 80, "POP3": 110, "NNTP": 119, "NTP": 123, "IMAP": 143, "HTTPS": 443,
}

// wellKnownServices is a protocol and its ports (RFC 1035 §3.4.2).
var wellKnownServices = field{
	parse: func(p *Parser) {
		protocol := p.mnemonic(p.next(), math.MaxUint8, protocols)
		var bitmap []byte
		for p.more() {
			bitmap = setBit(bitmap, p.port(protocol, p.next()))
		}
		p.put(byte(protocol))
		p.put(bitmap...)
	},
	decode: func(d *decoder) {
		d.take(1)
		d.checkBitmap(d.rest(), (math.MaxUint16+1)/8)
	},
}

func (p *Parser) port(protocol uint64, word string) int {
	if _, fixed := services[strings.ToUpper(word)]; !fixed && word[0] > '9' {
		network := map[uint64]string{protocols["TCP"]: "tcp", protocols["UDP"]: "udp"}[protocol]
		if port, err := net.LookupPort(network, word); err == nil {
			return port
		}
	}
	return int(p.mnemonic(word, math.MaxUint16, services))
}
