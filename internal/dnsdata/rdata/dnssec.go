package rdata

import (
	"encoding/base32"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/miekg/dns"
)

var algorithms = mnemonics{
	"RSAMD5": 1, "DH": 2, "DSA": 3, "RSASHA1": 5, "NSEC3DSA": 6, "NSEC3RSASHA1": 7, "RSASHA256": 8, "RSASHA512": 10,
	"ECCGOST": 12, "ECDSAP256SHA256": 13, "ECDSA256": 13, "ECDSAP384SHA384": 14, "ECDSA384": 14,
	"ED25519": 15, "ED448": 16, "INDIRECT": 252, "PRIVATEDNS": 253, "PRIVATEOID": 254,
}

var (
	algorithm      = number(1, algorithms)
	namedAlgorithm = named(1, algorithms)
	hashAlgorithm  = number(1, mnemonics{"SHA-1": 1})
	keyProtocol    = number(1, mnemonics{"NONE": 0, "TLS": 1, "EMAIL": 2, "DNSSEC": 3, "IPSEC": 4, "ALL": 255})
	digestType     = number(1, mnemonics{
		"SHA-1": 1, "SHA1": 1, "SHA-256": 2, "SHA256": 2, "GOST": 3, "SHA-384": 4, "SHA384": 4,
	})
)

// noKey is the flags of a KEY that holds none (RFC 2535 §3.1.2).
const noKey = 0xc000

// keyFlagNames follows RFC 2535 §7.1.
var keyFlagNames = func() mnemonics {
	m := mnemonics{
		"NOCONF": 0x4000, "NOAUTH": 0x8000, "NOKEY": noKey, "EXTEND": 0x1000,
		"USER": 0, "ZONE": 0x100, "HOST": 0x200, "NTYP3": 0x300, "KSK": dns.SEP,
	}
	for _, bit := range []int{2, 4, 5, 8, 9, 10, 11} {
		m["FLAG"+strconv.Itoa(bit)] = 0x8000 >> bit
	}
	for n := range 16 {
		m["SIG"+strconv.Itoa(n)] = uint64(n)
	}
	return m
}()

// keyFlags is a number, which may be hexadecimal, or names with bars between them.
var keyFlags = field{
	parse: func(p *Parser) {
		word := p.next()
		var flags uint64
		hexadecimal, err := strconv.ParseUint(strings.TrimPrefix(strings.ToLower(word), "0x"), 16, 16)
		switch {
		case isDigits(word):
			flags = p.number(word, math.MaxUint16)
		case err == nil && isDigit(word[0]):
			flags = hexadecimal
		default:
			for flag := range strings.SplitSeq(word, "|") {
				bits, known := keyFlagNames[strings.ToUpper(flag)]
				if !known {
					p.fail("%s is neither a number up to %d nor a key's flags", excerpt(word), math.MaxUint16)
				}
				flags |= bits
			}
		}
		p.putNumber(2, flags)
	},
	decode: number16.decode,
}

var noKeyFlags = field{
	parse: keyFlags.parse,
	decode: func(d *decoder) {
		flags := d.number(2)
		if flags != 0 {
			d.refuse("its flags must be 0")
		}
		d.printNumber(flags)
	},
}

// publicKey follows its algorithm. A private one is named at the key's start (RFC 4034 appendix A.1.1).
var publicKey = field{
	parse: base64Data.parse,
	decode: func(d *decoder) {
		start := d.at
		if d.data[start-1] == dns.PRIVATEDNS {
			d.name()
			d.rest()
		} else {
			d.nonEmptyRest()
		}
		d.printAs(spellBase64, d.data[start:])
	},
}

var keyUnlessNone = field{
	parse: func(p *Parser) {
		if p.data()[0] < noKey>>8 {
			publicKey.parse(p)
		}
	},
	decode: func(d *decoder) {
		if d.data[0] < noKey>>8 {
			publicKey.decode(d)
		}
	},
}

func signatureFields(moment, signer field) []field {
	return []field{coveredType, algorithm, number8, number32, moment, moment, number16, signer, base64Data}
}

// coveredType is not 0, which marks the signature of a message (RFC 2931): a transfer with that fails.
var coveredType = field{
	parse: recordType.parse,
	decode: func(d *decoder) {
		recordType.decode(d)
		if !d.broken && d.data[0]|d.data[1] == 0 {
			d.refuse("it covers type 0, which no record has")
		}
	},
}

// signerName is the zone of an RRSIG, in which its owner must be.
var signerName = field{
	parse: name.parse,
	decode: func(d *decoder) {
		const labelsAt = 3
		signer := d.name()
		labels := 0
		for at := 0; at < len(signer)-1; at += 1 + int(signer[at]) {
			labels++
		}
		if int(d.data[labelsAt]) < labels {
			d.refuse("it is for a name of %d labels, and its signer alone has %d", d.data[labelsAt], labels)
		}
		d.printAs(spellName, signer)
	},
}

const dateLayout = "20060102150405"

// date is a time that wraps round (RFC 4034 §3.1.5).
var date = field{
	parse: func(p *Parser) {
		word := p.next()
		text, leap := word, time.Duration(0)
		if minute, isLeap := strings.CutSuffix(word, "60"); isLeap {
			text, leap = minute+"59", time.Second
		}
		t, err := time.Parse(dateLayout, text)
		if err != nil || !isDigits(word) {
			p.fail("%s is not a date and time as YYYYMMDDHHMMSS", excerpt(word))
		}
		p.putNumber(4, uint64(t.Add(leap).Unix()))
	},
	decode: func(d *decoder) {
		if seconds := d.number(4); d.printing {
			d.print(time.Unix(int64(seconds), 0).UTC().Format(dateLayout))
		}
	},
}

var dateOrSeconds = field{
	parse: func(p *Parser) {
		if p.more() && len(p.words[0]) <= len("4294967295") {
			number32.parse(p)
		} else {
			date.parse(p)
		}
	},
	decode: date.decode,
}

// salt follows RFC 5155 §3.3.
var salt = field{
	parse: func(p *Parser) {
		if word := p.next(); word == "-" {
			p.put(0)
		} else {
			p.putCounted("a salt", p.hex(word))
		}
	},
	decode: func(d *decoder) {
		if salt := d.counted(); len(salt) == 0 {
			d.print("-")
		} else {
			d.printAs(upperHex, salt)
		}
	},
}

var base32Hex = base32.HexEncoding.WithPadding(base32.NoPadding)

// ParseHash reads an NSEC3 hash, in either case.
func ParseHash(word string) (hash []byte, ok bool) {
	word = strings.ToUpper(word)
	hash, err := base32Hex.DecodeString(word)
	return hash, err == nil && base32Hex.EncodeToString(hash) == word
}

var nextHash = field{
	parse: func(p *Parser) {
		word := p.next()
		hash, ok := ParseHash(word)
		if !ok {
			p.fail("%s is not a hash in base32", excerpt(word))
		}
		p.putCounted("a hash", hash)
	},
	decode: func(d *decoder) {
		const sha1Size, fitsLabel = 20, 39
		hash := d.counted()
		if d.data[0] == dns.SHA1 && len(hash) != sha1Size {
			d.refuse("a hash of algorithm 1 has %d bytes, and this has %d", sha1Size, len(hash))
		} else if len(hash) == 0 || len(hash) > fitsLabel {
			d.refuse("a hash has 1 to %d bytes, and this has %d", fitsLabel, len(hash))
		}
		d.printAs(base32Hex.EncodeToString, hash)
	},
}
