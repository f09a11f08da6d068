package rdata

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"
)

// These fields take the rest of the data, in any number of words.
var (
	base64Data = field{
		parse:  func(p *Parser) { p.put(p.base64(p.rest())...) },
		decode: func(d *decoder) { d.printAs(spellBase64, d.nonEmptyRest()) },
	}
	base64OrDash = field{
		parse: func(p *Parser) {
			if word := p.rest(); word != "-" {
				p.put(p.base64(word)...)
			}
		},
		decode: func(d *decoder) { d.rest() },
	}

	dsDigest    = digest("digest", 1, map[byte]int{dns.SHA1: 20, dns.SHA256: 32, dns.SHA384: 48}, upperHex)
	fingerprint = digest("fingerprint", 0, map[byte]int{1: 20, 2: 32}, upperHex)
	zoneDigest  = digest("digest", 12, map[byte]int{1: 48, 2: 64}, lowerHex) // RFC 8976 §2.2.4
)

func hexData(spell func([]byte) string) field {
	return field{
		parse:  func(p *Parser) { p.put(p.hex(p.rest())...) },
		decode: func(d *decoder) { d.printAs(spell, d.nonEmptyRest()) },
	}
}

// digest follows a byte with its type. It has that type's size, or at least a few bytes if that is not known.
func digest(what string, least int, sizes map[byte]int, spell func([]byte) string) field {
	return field{
		parse: optional(hexData(spell)).parse,
		decode: func(d *decoder) {
			kind := d.data[d.at-1]
			sum := d.rest()
			if size, known := sizes[kind]; known && len(sum) != size {
				d.refuse("a %s of type %d has %d hexadecimal digits, and this has %d", what, kind, 2*size, 2*len(sum))
			} else if len(sum) < least {
				d.refuse("a %s has at least %d hexadecimal digits, and this has %d", what, 2*least, 2*len(sum))
			}
			if len(sum) > 0 {
				d.printAs(spell, sum)
			}
		},
	}
}

// hexGroups is one word of count numbers, each of some bytes.
func hexGroups(count, size int, separator string, spell func([]byte) string) field {
	return field{
		parse: func(p *Parser) {
			word := p.next()
			groups := strings.Split(word, separator)
			for _, group := range groups {
				n, err := strconv.ParseUint(group, 16, 16)
				if err != nil || len(group) > 2*size || len(groups) != count {
					p.fail("%s is not %d hexadecimal numbers of up to %d digits, with %q between them",
						excerpt(word), count, 2*size, separator)
				}
				p.putNumber(size, n)
			}
		},
		decode: func(d *decoder) {
			var groups []string
			for group := range slices.Chunk(d.take(count*size), size) {
				groups = append(groups, spell(group))
			}
			d.print(strings.Join(groups, separator))
		},
	}
}

// hostIdentity is the algorithm, the tag and the key of a HIP record (RFC 8005 §5).
var hostIdentity = field{
	parse: func(p *Parser) {
		algorithm := p.number(p.next(), math.MaxUint8)
		tag := p.hex(p.next())
		key := p.base64(p.next())
		if len(tag) > math.MaxUint8 {
			p.fail("the HIT takes at most %d bytes, and this has %d", math.MaxUint8, len(tag))
		}
		p.put(byte(len(tag)), byte(algorithm))
		p.putNumber(2, uint64(len(key)))
		p.put(slices.Concat(tag, key)...)
	},
	decode: func(d *decoder) {
		tagSize := d.number(1)
		d.printNumber(d.number(1))
		keySize := d.number(2)
		if tagSize == 0 || keySize == 0 {
			d.stop("its HIT or its key is empty")
		}
		d.printAs(lowerHex, d.take(int(tagSize)))
		d.printAs(spellBase64, d.take(int(keySize)))
	},
}

func (p *Parser) hex(digits string) []byte {
	b, err := hex.DecodeString(digits)
	if errors.Is(err, hex.ErrLength) {
		p.fail("%s has an odd number of hexadecimal digits", excerpt(digits))
	} else if err != nil {
		p.fail("%s is not hexadecimal digits without quotes", excerpt(digits))
	}
	return b
}

var strictBase64 = base64.StdEncoding.Strict()

func (p *Parser) base64(digits string) []byte {
	b, err := strictBase64.DecodeString(digits)
	if err != nil {
		p.fail("%s is not base64 without quotes, or is cut short", excerpt(digits))
	}
	return b
}

func spellBase64(b []byte) string { return base64.StdEncoding.EncodeToString(b) }

func lowerHex(b []byte) string { return hex.EncodeToString(b) }

func upperHex(b []byte) string { return strings.ToUpper(hex.EncodeToString(b)) }
