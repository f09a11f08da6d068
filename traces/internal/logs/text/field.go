package text

import (
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/traces/internal/logs/record"
)

// Limits on a name in a message (RFC 1035 §2.3.4), which also serve for a client's.
const maxLabel, maxName = 63, 255

// word splits off the first word of s. A backslash keeps a space in it.
func word(s string) (first, rest string) {
	for s != "" && (s[0] == ' ' || s[0] == '\t') {
		s = s[1:]
	}
	for i := 0; i < len(s); i++ {
		switch s[i] {
		case ' ', '\t':
			return s[:i], s[i+1:]
		case '\\':
			i++
		}
	}
	return s, ""
}

// words fills into with the first words of s, and returns the rest.
func words(s string, into ...*string) string {
	for _, w := range into {
		*w, s = word(s)
	}
	return s
}

// query fills in r and returns role, unless the fields make no query.
func query(r *record.Record, role record.Role, client, name, class, rrtype string) record.Role {
	var isType, isClass, isName bool
	r.Type, isType = parseType(rrtype)
	if !isType {
		return record.Foreign
	}
	r.Class, isClass = parseClass(class)
	r.Name, isName = parseName(name)
	if !isClass || !isName {
		return record.Foreign
	}
	r.Client = keep(client)
	return role
}

// keep copies a field, so that an event does not hold on to its line.
func keep(field string) string {
	return strings.Clone(field[:min(len(field), maxName)])
}

func parseType(s string) (uint16, bool) {
	if t, ok := dns.StringToType[s]; ok {
		return t, true
	}
	switch s = strings.ToUpper(s); s {
	case "*", "ALL": // Zeek's and Windows's words
		return dns.TypeANY, true
	case "WKS": // obsolete, and unknown to the library
		return 11, true
	case "A6":
		return 38, true
	}
	return parseCode(s, dns.StringToType, "TYPE")
}

func parseClass(s string) (uint16, bool) {
	if s == "IN" {
		return dns.ClassINET, true
	}
	return parseCode(strings.ToUpper(s), dns.StringToClass, "CLASS")
}

// parseCode reads a mnemonic, a number, or a number after the prefix of RFC 3597.
func parseCode(s string, mnemonics map[string]uint16, prefix string) (uint16, bool) {
	if code, ok := mnemonics[s]; ok {
		return code, true
	}
	code, err := strconv.ParseUint(strings.TrimPrefix(s, prefix), 10, 16)
	return uint16(code), err == nil
}

// parseName returns a copy of a name, absolute and escaped as if from a packet.
func parseName(s string) (string, bool) {
	if s == "" {
		return "", false
	}
	if relative := strings.TrimSuffix(s, "."); isPlainName(relative) {
		return relative + ".", true
	}
	var wire [maxName]byte
	n, err := dns.PackDomainName(dns.Fqdn(s), wire[:], 0, nil, false)
	if err != nil {
		return "", false
	}
	name, _, err := dns.UnpackDomainName(wire[:n], 0)
	return name, err == nil
}

// isPlainName reports whether a relative name is valid and needs no escapes.
func isPlainName(s string) bool {
	label := 0
	for i := range len(s) {
		switch c := s[i]; {
		case c == '.' && label > 0:
			label = 0
		case label < maxLabel && isPlainByte(c):
			label++
		default:
			return false
		}
	}
	return label > 0 && len(s)+2 <= maxName
}

func isPlainByte(c byte) bool {
	letter := 'a' <= c|0x20 && c|0x20 <= 'z'
	digit := '0' <= c && c <= '9'
	return letter || digit || c == '-' || c == '_'
}

// host removes the port from 192.0.2.1:53, [2001:db8::1]:53 or 2001:db8::1:53.
func host(s string) string {
	if i := strings.LastIndexByte(s, ':'); i >= 0 {
		s = s[:i]
	}
	return strings.TrimSuffix(strings.TrimPrefix(s, "["), "]")
}
