package rdata

import (
	"fmt"
	"slices"
	"strings"
)

// MaxString is the most bytes in a character string (RFC 1035 §3.3).
const MaxString = 255

// text is one character string.
var text = field{
	parse:    func(p *Parser) { p.putCounted("a string", Unescape(p.next())) },
	decode:   func(d *decoder) { d.printAs(Quote, d.counted()) },
	isString: true,
}

// texts is one string or more. A word that is too long becomes several.
var texts = field{
	parse: func(p *Parser) {
		for first := true; first || p.more(); first = false {
			whole := Unescape(p.next())
			if len(whole) == 0 {
				p.put(0)
			}
			for part := range slices.Chunk(whole, MaxString) {
				p.putCounted("a string", part)
			}
		}
	},
	decode: func(d *decoder) {
		for first := true; first || d.more(); first = false {
			text.decode(d)
		}
	},
}

// longText is the rest of the data. It has no length byte, and so no limit of 255.
var longText = field{
	parse: func(p *Parser) { p.put(Unescape(p.next())...) },
	decode: func(d *decoder) {
		value := d.rest()
		d.generic = slices.Contains(value, '\\') // programs that use miekg/dns misread that here
		d.printAs(Quote, value)
	},
	isString: true,
}

var quotedLongText = field{
	parse: func(p *Parser) {
		if p.more() && !isQuoted(p.words[0]) {
			p.fail("%s must be in double quotes", excerpt(p.words[0]))
		}
		longText.parse(p)
	},
	decode:   longText.decode,
	isString: true,
}

// numeral is a string that needs no quotes if it holds a number.
var numeral = field{parse: text.parse, decode: func(d *decoder) { d.printAs(spellNumeral, d.counted()) }}

func spellNumeral(b []byte) string {
	if len(b) > 0 && strings.Trim(string(b), "0123456789+-.") == "" {
		return string(b)
	}
	return Quote(b)
}

// x25Address follows RFC 1183 §3.1.
var x25Address = field{
	parse: text.parse,
	decode: func(d *decoder) {
		address := d.counted()
		if len(address) < 4 || !isDigits(string(address)) {
			d.refuse("the address %s is not four digits or more", excerpt(string(address)))
		}
		d.printAs(spellNumeral, address)
	},
}

// caaTag follows RFC 8659 §4.1.
var caaTag = field{
	parse: func(p *Parser) {
		word := p.next()
		if strings.ContainsAny(word, `"\`) {
			p.fail("the tag %s must have neither quotes nor escapes", excerpt(word))
		}
		p.putCounted("a tag", []byte(word))
	},
	decode: func(d *decoder) {
		tag := d.counted()
		if len(tag) == 0 || slices.ContainsFunc(tag, func(c byte) bool { return !isAlphanumeric(c) }) {
			d.refuse("the tag %s must be letters and digits, like issue, issuewild or iodef", excerpt(string(tag)))
		}
		d.printAs(func(b []byte) string { return escape(b, `"\ ;()`) }, tag)
	},
}

func isAlphanumeric(c byte) bool { return isDigit(c) || 'a' <= c|0x20 && c|0x20 <= 'z' }

func isQuoted(word string) bool { return len(word) >= 2 && word[0] == '"' && word[len(word)-1] == '"' }

func unquote(word string) string {
	if isQuoted(word) {
		return word[1 : len(word)-1]
	}
	return word
}

// Unescape returns the bytes that a word stands for. Its escapes must be well formed.
func Unescape(word string) []byte {
	s := unquote(word)
	b := make([]byte, 0, len(s))
	for i := 0; i < len(s); i++ {
		switch {
		case s[i] != '\\':
			b = append(b, s[i])
		case isDigit(s[i+1]):
			b = append(b, (s[i+1]-'0')*100+(s[i+2]-'0')*10+s[i+3]-'0')
			i += 3
		default:
			b = append(b, s[i+1])
			i++
		}
	}
	return b
}

// Quote returns the word that stands for exactly these bytes.
func Quote(b []byte) string { return `"` + escape(b, `"\`) + `"` }

// escape puts a backslash before the special bytes, and writes in digits those that do not print.
func escape(b []byte, special string) string {
	s := make([]byte, 0, len(b))
	for _, c := range b {
		switch {
		case c < ' ' || c > '~':
			s = fmt.Appendf(s, `\%03d`, c)
		case strings.IndexByte(special, c) >= 0:
			s = append(s, '\\', c)
		default:
			s = append(s, c)
		}
	}
	return string(s)
}
