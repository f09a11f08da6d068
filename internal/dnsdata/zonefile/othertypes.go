package zonefile

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// This file reads the data that BIND does and miekg/dns does not.

func typeName(rrtype uint16) string { return rrset.Type(rrtype).String() }

// appendLongValue reads CAA and URI, whose last field is not a character
// string: it has no length byte, and so no limit of 255.
func appendLongValue(dst []byte, rrtype uint16, words []string) ([]byte, error) {
	dst, err := appendParsed(dst, rrtype, []string{words[0], words[1], `""`}, ".")
	if err != nil {
		return nil, err
	}
	return appendUnescaped(dst, unquote(words[2])), nil
}

// appendUnescaped appends the bytes that a word from the lexer stands for.
func appendUnescaped(dst []byte, s string) []byte {
	for i := 0; i < len(s); i++ {
		c := s[i]
		if c == '\\' {
			i++
			if isDigit(s[i]) {
				c = (s[i]-'0')*100 + (s[i+1]-'0')*10 + s[i+2] - '0'
				i += 2
			} else {
				c = s[i]
			}
		}
		dst = append(dst, c)
	}
	return dst
}

// number reads a decimal number of the given size, or one of its mnemonics.
func number(word string, bits int, mnemonics map[string]uint16) (uint16, error) {
	if n, ok := mnemonics[strings.ToLower(word)]; ok {
		return n, nil
	}
	n, err := strconv.ParseUint(word, 10, bits)
	if err != nil {
		return 0, fmt.Errorf("%s is not a number up to %d", excerpt(word), 1<<bits-1)
	}
	return uint16(n), nil
}

// appendDSYNC follows RFC 9859 §2.
func appendDSYNC(dst []byte, words []string) ([]byte, error) {
	rrtype, err := parseType(words[0])
	if err != nil {
		return nil, err
	}
	scheme, err := number(words[1], 8, map[string]uint16{"notify": 1})
	if err != nil {
		return nil, err
	}
	port, err := number(words[2], 16, nil)
	if err != nil {
		return nil, err
	}
	dst = append(binary.BigEndian.AppendUint16(dst, rrtype), byte(scheme))
	return appendName(binary.BigEndian.AppendUint16(dst, port), words[3])
}

// appendNSAP follows RFC 1706 §7.
func appendNSAP(dst []byte, word string) ([]byte, error) {
	digits, ok := strings.CutPrefix(strings.ToLower(word), "0x")
	address, err := hex.DecodeString(strings.ReplaceAll(digits, ".", ""))
	if !ok || err != nil || len(address) == 0 {
		return nil, fmt.Errorf("%s is not an NSAP address", excerpt(word))
	}
	return append(dst, address...), nil
}

// services is fixed so that a file means the same on every machine.
var services = map[string]uint16{
	"ftp": 21, "ssh": 22, "telnet": 23, "smtp": 25, "domain": 53, "finger": 79,
	"http": 80, "pop3": 110, "nntp": 119, "ntp": 123, "imap": 143, "https": 443,
}

// appendWKS follows RFC 1035 §3.4.2.
func appendWKS(dst []byte, words []string) ([]byte, error) {
	dst, err := appendAddress(dst, dns.TypeA, words[0])
	if err != nil {
		return nil, err
	}
	protocol, err := number(words[1], 8, map[string]uint16{"tcp": 6, "udp": 17})
	if err != nil {
		return nil, err
	}
	var bitmap []byte
	for _, word := range words[2:] {
		port, err := number(word, 16, services)
		if err != nil {
			return nil, err
		}
		bitmap = append(bitmap, make([]byte, max(0, int(port/8)+1-len(bitmap)))...)
		bitmap[port/8] |= 0x80 >> (port % 8)
	}
	return append(append(dst, byte(protocol)), bitmap...), nil
}
