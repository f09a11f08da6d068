package rdata

import (
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

var (
	name = field{
		parse:  func(p *Parser) { p.name(p.next()) },
		decode: func(d *decoder) { d.printAs(spellName, d.name()) },
	}
	names = repeated(name)
)

func (p *Parser) name(word string) {
	if openingQuote(word) >= 0 {
		p.fail("the name %s must not be quoted", excerpt(word))
	}
	if p.Complete != nil && p.err == nil {
		word, p.err = p.Complete(word)
	}
	var buf [rrset.MaxName]byte
	wire, err := rrset.PackName(&buf, word)
	if err != nil {
		p.fail("%s is not a valid name: each label between dots takes 1 to 63 bytes, and the whole name at most %d",
			excerpt(word), rrset.MaxName)
	}
	p.put(wire...)
}

func spellName(wire []byte) string {
	name, _, _ := dns.UnpackDomainName(wire, 0)
	return name
}

// name takes a name. If there is none it stops, and returns nil.
func (d *decoder) name() []byte {
	if n := rrset.NameLen(d.data[d.at:]); n > 0 || !d.more() {
		return d.take(max(n, 1))
	}
	wire, size := decompress(d.message, len(d.message)-len(d.data)+d.at)
	if wire == nil {
		d.stop("a name is malformed or cut short")
		return nil
	}
	d.expanded = append(append(d.expanded, d.data[d.copied:d.at]...), wire...)
	d.at += size
	d.copied = d.at
	return wire
}

// decompress returns the name at an offset of a message, or nil, and how many bytes it takes there (RFC 1035 §4.1.4).
func decompress(message []byte, offset int) (wire []byte, size int) {
	const pointer = 0xc000
	earliest := offset // each pointer must lead further back, so that none makes a loop
	for at := offset; at >= 0 && at < len(message) && len(wire) < rrset.MaxName; {
		end := at + 1 + int(message[at])
		switch {
		case message[at] == 0:
			wire = append(wire, 0)
			return wire, size
		case message[at] >= pointer>>8 && at+2 <= len(message):
			if size == 0 {
				size = at + 2 - offset
			}
			at = int(binary.BigEndian.Uint16(message[at:]) &^ pointer)
			if at >= earliest {
				return nil, 0
			}
			earliest = at
		case message[at] > 63 || end > len(message):
			return nil, 0
		default:
			wire = append(wire, message[at:end]...)
			at = end
		}
	}
	return nil, 0
}
