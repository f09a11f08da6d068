package rdata

import (
	"encoding/binary"
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// The parameters of SVCB and HTTPS, from RFC 9460 §14.3.2 and RFC 9461 §5.
const (
	keyMandatory = iota
	keyALPN
	keyNoDefaultALPN
	keyPort
	keyIPv4Hint
	keyECH
	keyIPv6Hint
	keyDoHPath
	keyOHTTP // RFC 9540, which BIND 9.18 knows only by number
)

var keyNames = []string{"mandatory", "alpn", "no-default-alpn", "port", "ipv4hint", "ech", "ipv6hint", "dohpath"}

var hintSizes = map[uint16]int{keyIPv4Hint: ipv4Size, keyIPv6Hint: ipv6Size}

var (
	serviceTarget = field{parse: func(p *Parser) { p.name(unquote(p.next())) }, decode: name.decode}
	serviceParams = field{parse: parseParams, decode: decodeParams}
)

func keyName(key uint16) string {
	if int(key) < len(keyNames) {
		return keyNames[key]
	}
	return "key" + strconv.Itoa(int(key))
}

// parseParams takes them in any order. The value of a key that is given by its number is in wire format.
func parseParams(p *Parser) {
	values := map[uint16][]byte{}
	for p.more() {
		word, value, _ := strings.Cut(p.next(), "=")
		key, named := p.paramKey(word)
		if _, twice := values[key]; twice {
			p.fail("it has %s twice", keyName(key))
		}
		switch {
		case p.err != nil:
		case isPair(value):
			p.fail("%s must be all in quotes, or have none", excerpt(value))
		case named:
			values[key] = p.paramValue(key, value)
		default:
			values[key] = Unescape(value)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(values)) {
		p.putNumber(2, uint64(key))
		p.putNumber(2, uint64(len(values[key])))
		p.put(values[key]...)
	}
}

func (p *Parser) paramKey(word string) (key uint16, named bool) {
	if i := slices.Index(keyNames, word); i >= 0 {
		return uint16(i), true
	}
	if word == "ohttp" {
		p.foreign(word, keyName(keyOHTTP))
		return keyOHTTP, true
	}
	n, err := strconv.ParseUint(strings.TrimPrefix(word, "key"), 10, 16)
	if err != nil || word != "key"+strconv.FormatUint(n, 10) {
		p.fail("%s is not a parameter: use %s, or key and a number", excerpt(word), strings.Join(keyNames, ", "))
	}
	return uint16(n), false
}

func (p *Parser) paramValue(key uint16, word string) (value []byte) {
	plain := unquote(word)
	switch key {
	case keyMandatory:
		var keys []uint16
		for item := range strings.SplitSeq(plain, ",") {
			if slices.Contains(keyNames, strings.ToLower(item)) {
				item = strings.ToLower(item)
			}
			listed, _ := p.paramKey(item)
			keys = append(keys, listed)
		}
		slices.Sort(keys)
		value, _ = binary.Append(nil, binary.BigEndian, keys)
	case keyALPN:
		value = p.protocolList(Unescape(word))
	case keyPort:
		value = binary.BigEndian.AppendUint16(nil, uint16(p.number(plain, math.MaxUint16)))
	case keyIPv4Hint, keyIPv6Hint:
		for item := range strings.SplitSeq(plain, ",") {
			value = append(value, p.address(item, hintSizes[key], "").AsSlice()...)
		}
	case keyECH:
		value = p.base64(plain)
	default:
		value = Unescape(word)
	}
	return value
}

// protocolList splits at commas, after a second round of escapes (RFC 9460 appendix A.1).
func (p *Parser) protocolList(list []byte) (value []byte) {
	var item []byte
	for i := 0; i <= len(list); i++ {
		switch {
		case i == len(list) || list[i] == ',':
			if len(item) > MaxString {
				p.fail("a protocol in alpn takes at most %d bytes", MaxString)
			}
			value = append(append(value, byte(len(item))), item...)
			item = nil
		case list[i] != '\\':
			item = append(item, list[i])
		case i+1 == len(list):
			p.fail("alpn ends with a backslash")
		default:
			i++
			item = append(item, list[i])
		}
	}
	return value
}

func decodeParams(d *decoder) {
	var keys, mandatory []uint16
	for d.more() {
		key := uint16(d.number(2))
		value := d.take(int(d.number(2)))
		if len(keys) > 0 && key <= keys[len(keys)-1] {
			d.refuse("its parameters must be in the order of their numbers, each once")
		}
		keys = append(keys, key)
		if key == keyMandatory {
			mandatory = d.mandatoryKeys(value)
		}
		d.print(keyName(key) + `="` + d.paramValue(key, value) + `"`)
	}
	for _, key := range mandatory {
		if _, found := slices.BinarySearch(keys, key); !found {
			d.refuse("%s is mandatory and is missing: add it, or take it out of mandatory", keyName(key))
		}
	}
	if slices.Contains(keys, keyNoDefaultALPN) && !slices.Contains(keys, keyALPN) {
		d.refuse("no-default-alpn needs alpn beside it")
	}
}

func (d *decoder) mandatoryKeys(value []byte) (keys []uint16) {
	last := uint16(keyMandatory)
	for _, item := range d.split(keyMandatory, value, 2) {
		key := binary.BigEndian.Uint16(item)
		if key <= last {
			d.refuse("mandatory must list other parameters, each once, and on the wire in order")
		}
		keys = append(keys, key)
		last = key
	}
	return keys
}

// split returns the items of a value that is a list.
func (d *decoder) split(key uint16, value []byte, size int) [][]byte {
	if len(value) == 0 || len(value)%size != 0 {
		d.refuse("%s takes items of %d bytes, and has %d bytes in all", keyName(key), size, len(value))
		return nil
	}
	return slices.Collect(slices.Chunk(value, size))
}

// paramSpecials are the bytes that are escaped in a value.
const paramSpecials = `"\ ;`

// paramValue checks a value, and returns its text.
func (d *decoder) paramValue(key uint16, value []byte) string {
	var items []string
	switch key {
	case keyMandatory:
		for _, listed := range d.mandatoryKeys(value) {
			items = append(items, keyName(listed))
		}
	case keyALPN:
		items = d.protocolList(value)
	case keyPort:
		if len(value) != 2 {
			d.refuse("port takes 2 bytes, and has %d", len(value))
			return ""
		}
		return strconv.Itoa(int(binary.BigEndian.Uint16(value)))
	case keyIPv4Hint, keyIPv6Hint:
		for _, item := range d.split(key, value, hintSizes[key]) {
			items = append(items, spellAddress(item))
		}
	case keyECH:
		return spellBase64(value)
	default:
		if key == keyNoDefaultALPN && len(value) > 0 {
			d.refuse("no-default-alpn takes no value")
		} else if key == keyDoHPath && !isDoHPath(value) {
			d.refuse(`dohpath must be a path with the variable dns in braces, like "/dns-query{?dns}"`)
		}
		return escape(value, paramSpecials)
	}
	return strings.Join(items, ",")
}

var listEscapes = strings.NewReplacer(`\\`, `\\\092`, `,`, `\\\044`)

func (d *decoder) protocolList(value []byte) (items []string) {
	list := decoder{data: value}
	for first := true; first || list.more(); first = false {
		item := list.counted()
		if len(item) == 0 || list.broken {
			d.refuse("a protocol in alpn is empty or cut short")
		}
		items = append(items, listEscapes.Replace(escape(item, paramSpecials)))
	}
	return items
}

// A URI template, from RFC 6570 §2.
const (
	percentEscape = `%[[:xdigit:]]{2}`
	operator      = `[+#./;?&]?`
	variable      = operator + `(\w|` + percentEscape + `)+(\*|:[1-9]\d{0,3})?`
)

var (
	pathTemplate = regexp.MustCompile(`^/([^{%]|` + percentEscape + `|\{` + variable + `(,` + variable + `)*\})*$`)
	dnsVariable  = regexp.MustCompile(`\{([^}]*,)?` + operator + `dns[*:,}]`)
)

// isDoHPath follows RFC 9461 §5.
func isDoHPath(path []byte) bool {
	return utf8.Valid(path) && pathTemplate.Match(path) && dnsVariable.Match(path)
}
