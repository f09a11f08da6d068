package rdata

import (
	"bytes"
	"fmt"
	"math"
	"net/netip"
	"strings"
)

const (
	ipv4Size = 4
	ipv6Size = 16
)

var (
	ipv4          = address(ipv4Size, "")
	ipv6          = address(ipv6Size, "")
	addressOfA    = address(ipv4Size, "AAAA")
	addressOfAAAA = address(ipv6Size, "A")
)

// address is a field of one family. An error may name the type that takes the other.
func address(size int, otherType string) field {
	return field{
		parse:  func(p *Parser) { p.out, _ = p.address(p.next(), size, otherType).AppendBinary(p.out) },
		decode: func(d *decoder) { d.printAs(spellAddress, d.take(size)) },
	}
}

var families = map[int]string{ipv4Size: "IPv4", ipv6Size: "IPv6"}

func (p *Parser) address(word string, size int, otherType string) netip.Addr {
	addr, err := netip.ParseAddr(word)
	switch found := addr.BitLen() / 8; {
	case err != nil || addr.Zone() != "":
		p.fail("%s is not an IP address", excerpt(word))
	case found != size && otherType != "":
		p.fail("%s is an %s address, which takes type %s", addr, families[found], otherType)
	case found != size:
		p.fail("%s is not an %s address", addr, families[size])
	}
	return addr
}

func spellAddress(b []byte) string {
	addr, _ := netip.AddrFromSlice(b)
	return addr.String()
}

// gateways are the kinds of host in IPSECKEY (RFC 4025 §2.3) and AMTRELAY (RFC 8777 §4.2.3).
var gateways = []field{noGateway, ipv4, ipv6, name}

var noGateway = field{
	parse: func(p *Parser) {
		if word := p.next(); word != "." {
			p.fail(`type 0 takes "." for its host, and not %s`, excerpt(word))
		}
	},
	decode: func(d *decoder) { d.print(".") },
}

const unknownGateway = "%d is not a type of host: use 0 for none, 1 for IPv4, 2 for IPv6 or 3 for a name"

func (p *Parser) gateway(kind byte) {
	if int(kind) < len(gateways) {
		gateways[kind].parse(p)
	} else {
		p.fail(unknownGateway, kind)
	}
}

var ipsecGateway = field{
	parse: func(p *Parser) { p.gateway(p.data()[1]) },
	decode: func(d *decoder) {
		if kind := d.data[1]; int(kind) < len(gateways) {
			gateways[kind].decode(d)
		} else {
			d.stop(unknownGateway, kind)
		}
	},
}

// relay is an AMTRELAY's discovery bit, with the type of its host in the same byte, and that host.
var relay = field{
	parse: func(p *Parser) {
		discovery := p.number(p.next(), 1)
		kind := p.number(p.next(), math.MaxInt8)
		p.put(byte(discovery<<7 | kind))
		p.gateway(byte(kind))
	},
	decode: func(d *decoder) {
		both := d.number(1)
		kind := both & math.MaxInt8
		d.printNumber(both >> 7)
		d.printNumber(kind)
		if int(kind) < len(gateways) {
			gateways[kind].decode(d)
		} else {
			d.rest()
		}
	},
}

// prefixList follows RFC 3123 §4.
var prefixList = repeated(field{parse: parsePrefix, decode: decodePrefix})

const negation = 0x80

var familySizes = map[uint64]int{1: ipv4Size, 2: ipv6Size}

func parsePrefix(p *Parser) {
	word := p.next()
	item, negated := strings.CutPrefix(word, "!")
	number, prefix, _ := strings.Cut(item, ":")
	host, bits, ok := strings.Cut(prefix, "/")
	family := p.number(number, 2)
	if !ok || family == 0 {
		p.fail("%s is not a family of 1 or 2, a colon and a prefix", excerpt(word))
	}
	part := bytes.TrimRight(p.address(host, familySizes[family], "").AsSlice(), "\x00")
	size := byte(len(part))
	if negated {
		size |= negation
	}
	p.putNumber(2, family)
	p.put(byte(p.number(bits, math.MaxUint8)), size)
	p.put(part...)
}

func decodePrefix(d *decoder) {
	family := d.number(2)
	bits := d.number(1)
	size := d.number(1)
	part := d.take(int(size &^ negation))
	full := make([]byte, familySizes[family])
	switch {
	case len(full) > 0 && (int(bits) > 8*len(full) || len(part) > len(full)):
		d.refuse("an %s prefix has at most %d bits", families[len(full)], 8*len(full))
	case bytes.HasSuffix(part, []byte{0}):
		d.refuse("an address in it ends with a zero byte, which must be left out")
	}
	copy(full, part)
	item := fmt.Sprintf("%d:%s/%d", family, spellAddress(full), bits)
	if size&negation != 0 {
		item = "!" + item
	}
	d.print(item)
}

// a6Address follows RFC 2874 §3.1: a prefix's length, the bits after it, and the name that gives it.
var a6Address = field{
	parse: func(p *Parser) {
		bits := p.number(p.next(), 8*ipv6Size)
		p.put(byte(bits))
		if bits < 8*ipv6Size {
			full := p.address(p.next(), ipv6Size, "").As16()
			full[bits/8] &= 0xff >> (bits % 8)
			p.put(full[bits/8:]...)
		}
		if bits > 0 {
			name.parse(p)
		}
	},
	decode: func(d *decoder) {
		bits := int(d.number(1))
		if bits > 8*ipv6Size {
			d.stop("a prefix has at most %d bits", 8*ipv6Size)
			return
		}
		if suffix := d.take(ipv6Size - bits/8); len(suffix) > 0 && suffix[0] > 0xff>>(bits%8) {
			d.refuse("its address has bits set within the prefix")
		}
		if bits > 0 {
			d.name()
		}
	},
}

// nsapAddress follows RFC 1706 §7.
var nsapAddress = field{
	parse: func(p *Parser) {
		word := p.next()
		digits, ok := strings.CutPrefix(strings.ToLower(word), "0x")
		if !ok {
			p.fail("%s does not start with 0x", excerpt(word))
		}
		p.put(p.hex(strings.ReplaceAll(digits, ".", ""))...)
	},
	decode: func(d *decoder) { d.nonEmptyRest() },
}

// e164 is the first byte of an ATM address that is a telephone number. Others are in hexadecimal.
const e164 = 1

var atmAddress = field{
	parse: func(p *Parser) {
		word := p.next()
		dotted, isNumber := strings.CutPrefix(word, "+")
		if strings.Contains("."+dotted+".", "..") {
			p.fail("%s must have digits on both sides of each dot", excerpt(word))
		}
		digits := strings.ReplaceAll(dotted, ".", "")
		if isNumber {
			p.put(e164)
			p.put([]byte(digits)...)
		} else {
			p.put(0)
			p.put(p.hex(digits)...)
		}
	},
	decode: func(d *decoder) {
		format := d.number(1)
		if address := string(d.nonEmptyRest()); format == e164 && !isDigits(address) {
			d.refuse("%s is not a telephone number", excerpt(address))
		}
	},
}
