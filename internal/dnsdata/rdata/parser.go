package rdata

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"
)

// genericMark starts data of any type in hexadecimal (RFC 3597 §5).
const genericMark = `\#`

var (
	errGenericForm = errors.New(`\# takes a length, then that many bytes in hexadecimal: write it like \# 2 0a0b`)
	errOnlyGeneric = errors.New(
		`this type is read only in generic form: write \#, the length and the data in hexadecimal, like \# 2 0a0b`)
)

// A Parser turns words of a zone file into wire-format data. It can be used again.
type Parser struct {
	// Complete returns the absolute name that a word stands for. If it is nil, names must be absolute.
	Complete func(word string) (string, error)
	// Foreign, if it is set, is told of a word that other programs read and BIND 9.18 does not, and of BIND's.
	Foreign func(word, instead string)

	words []string // those that are left
	given int      // how many there were
	out   []byte
	start int   // of the record's data in out
	err   error // the first; later steps then make no difference
}

// Append appends the data that some words stand for. They have their quotes, and their escapes are well
// formed. The data is yet to pass [Check].
func (p *Parser) Append(dst []byte, rrtype uint16, words []string) ([]byte, error) {
	l := layouts[rrtype]
	p.words, p.given = words, len(words)
	p.out, p.start = dst, len(dst)
	p.err = nil
	switch {
	case IsGeneric(rrtype, words):
		p.generic()
	case l == nil:
		p.err = errOnlyGeneric
	default:
		p.fields(l)
	}
	if len(p.data()) > math.MaxUint16 {
		p.fail("its data takes more than %d bytes: shorten it", math.MaxUint16)
	}
	if p.err != nil {
		return nil, explain(rrtype, p.err)
	}
	return p.out, nil
}

// IsGeneric reports whether some words give data in the generic form. A TXT may begin with the mark as text.
func IsGeneric(rrtype uint16, words []string) bool {
	if len(words) == 0 || words[0] != genericMark {
		return false
	}
	return rrtype != dns.TypeTXT || len(words) > 1 && isDigits(words[1])
}

func (p *Parser) generic() {
	if len(p.words) < 2 {
		p.err = errGenericForm
		return
	}
	size, sizeErr := strconv.ParseUint(p.words[1], 10, 16)
	data, hexErr := hex.DecodeString(strings.Join(p.words[2:], ""))
	if sizeErr != nil || hexErr != nil || int(size) != len(data) {
		p.err = errGenericForm
	}
	p.put(data...)
}

func (p *Parser) fields(l *layout) {
	if !l.hasPairs {
		p.words = splitPairs(p.words)
	}
	for _, f := range l.fields {
		if p.err == nil {
			f.parse(p)
		}
	}
	if p.more() {
		p.fail("%s is one field too many", excerpt(p.words[0]))
	}
}

// splitPairs makes two words of each key="value", which is one only in SVCB.
func splitPairs(words []string) (split []string) {
	if !slices.ContainsFunc(words, isPair) {
		return words
	}
	for _, word := range words {
		if isPair(word) {
			at := openingQuote(word)
			split = append(split, word[:at], word[at:])
		} else {
			split = append(split, word)
		}
	}
	return split
}

func isPair(word string) bool { return strings.HasSuffix(word, `"`) && openingQuote(word) > 0 }

// openingQuote returns the place of the first quote that is not escaped, or -1.
func openingQuote(word string) int {
	for i := 0; i < len(word); i++ {
		switch word[i] {
		case '\\':
			i++
		case '"':
			return i
		}
	}
	return -1
}

func (p *Parser) fail(format string, args ...any) {
	if p.err == nil {
		p.err = fmt.Errorf(format, args...)
	}
}

func (p *Parser) foreign(word, instead string) {
	if p.Foreign != nil {
		p.Foreign(word, instead)
	}
}

func (p *Parser) more() bool { return p.err == nil && len(p.words) > 0 }

// next takes a word. If there is none it fails, and returns "".
func (p *Parser) next() string {
	switch {
	case p.given == 0:
		p.fail("its data is missing")
	case len(p.words) == 0:
		p.fail("it needs more fields than the %d that it has", p.given)
	default:
		word := p.words[0]
		p.words = p.words[1:]
		return word
	}
	return ""
}

// rest takes all the words that are left, of which there must be one, and joins them.
func (p *Parser) rest() string {
	joined := p.next() + strings.Join(p.words, "")
	p.words = nil
	return joined
}

// data returns the record's bytes so far.
func (p *Parser) data() []byte { return p.out[p.start:] }

func (p *Parser) put(b ...byte) { p.out = append(p.out, b...) }

// putNumber writes the last size bytes of n.
func (p *Parser) putNumber(size int, n uint64) {
	var buf [8]byte
	binary.BigEndian.PutUint64(buf[:], n)
	p.put(buf[len(buf)-size:]...)
}

// putCounted writes some bytes after a byte with their length.
func (p *Parser) putCounted(what string, b []byte) {
	if len(b) > math.MaxUint8 {
		p.fail("%s takes at most %d bytes, and this has %d", what, math.MaxUint8, len(b))
	}
	p.put(byte(len(b)))
	p.put(b...)
}
