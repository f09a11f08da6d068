package rrset

import (
	"fmt"

	"github.com/miekg/dns"
)

// Limits on names, from RFC 1035 §2.3.4.
const (
	MaxName   = 255 // bytes in wire format
	MaxLabels = 127 // not counting the root
	maxLabel  = 63
)

// PackName writes an absolute name to buf in wire format, keeping its case.
func PackName(buf *[MaxName]byte, name string) ([]byte, error) {
	if !dns.IsFqdn(name) {
		return nil, fmt.Errorf("name %q is not absolute: end it with a dot", name)
	}
	n, err := dns.PackDomainName(name, buf[:], 0, nil, false)
	if err != nil || n > MaxName || NameLen(buf[:n]) != n {
		return nil, fmt.Errorf("name %q is invalid: a label takes 1 to %d bytes and a name at most %d",
			name, maxLabel, MaxName)
	}
	return buf[:n], nil
}

// NameLen returns the length of the uncompressed name that starts b, or 0 if
// there is none.
func NameLen(b []byte) int {
	for i := 0; i < min(len(b), MaxName) && b[i] <= maxLabel; i += 1 + int(b[i]) {
		if b[i] == 0 {
			return i + 1
		}
	}
	return 0
}

// Lower folds an ASCII letter. It leaves the length bytes of a name alone.
func Lower(c byte) byte {
	if c-'A' < 26 {
		return c + 'a' - 'A'
	}
	return c
}

// AppendLower appends a wire-format name in lower case.
func AppendLower(dst, name []byte) []byte {
	dst = append(dst, name...)
	tail := dst[len(dst)-len(name):]
	for i, c := range tail {
		tail[i] = Lower(c)
	}
	return dst
}

// EqualFold reports whether two wire-format names differ only in case.
func EqualFold(a, b []byte) bool {
	if len(a) != len(b) {
		return false
	}
	for i, c := range a {
		if c != b[i] && Lower(c) != Lower(b[i]) {
			return false
		}
	}
	return true
}

// nameFields says where RDATA holds the names whose case does not count
// (RFC 4034 §6.2, RFC 6840 §5.1): count of them in a row, from offset.
func nameFields(rrtype uint16, rdata []byte) (offset, count int) {
	switch rrtype {
	case dns.TypeNS, dns.TypeMD, dns.TypeMF, dns.TypeCNAME, dns.TypeMB, dns.TypeMG,
		dns.TypeMR, dns.TypePTR, dns.TypeNXT, dns.TypeDNAME:
		return 0, 1
	case dns.TypeSOA, dns.TypeMINFO, dns.TypeRP:
		return 0, 2
	case dns.TypeMX, dns.TypeAFSDB, dns.TypeRT, dns.TypeKX:
		return 2, 1
	case dns.TypePX:
		return 2, 2
	case dns.TypeSRV:
		return 6, 1
	case dns.TypeSIG, dns.TypeRRSIG:
		return 18, 1
	case dns.TypeNAPTR:
		offset = 4
		for range 3 { // flags, services and regexp
			if offset < len(rdata) {
				offset += 1 + int(rdata[offset])
			}
		}
		return offset, 1
	}
	return 0, 0
}

// nameRange returns the bounds of those names, if they are well formed.
func nameRange(rrtype uint16, rdata []byte) (from, to int, ok bool) {
	from, count := nameFields(rrtype, rdata)
	if from > len(rdata) {
		return 0, 0, false
	}
	to = from
	for range count {
		n := NameLen(rdata[to:])
		if n == 0 {
			return 0, 0, false
		}
		to += n
	}
	return from, to, true
}

// foldedRange is nameRange for signing. It adds two types whose names a release may have stored malformed.
func foldedRange(rrtype uint16, rdata []byte) (from, to int) {
	switch {
	case rrtype == dns.TypeNSAPPTR: // not in RFC 4034's list, but BIND folds it
		return 0, NameLen(rdata)
	case rrtype == TypeA6 && len(rdata) > 0 && rdata[0] <= 128:
		from = min(1+16-int(rdata[0])/8, len(rdata))
		return from, from + NameLen(rdata[from:])
	}
	from, to, _ = nameRange(rrtype, rdata)
	return from, to
}
