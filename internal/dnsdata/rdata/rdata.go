// Package rdata reads, checks and prints the data of records, with the verdicts and the bytes of BIND 9.18.
//
// miekg/dns is not used for this. It takes data for which a secondary would drop the zone, refuses
// some that is valid, and changes some without a word.
//
// Each type has a layout, which is a list of fields. A field has two functions. One turns words of a
// zone file into bytes, and refuses only what cannot be encoded. The other goes over the bytes, and
// serves [Check], [Format] and [Expand] alike. So there is one check, however the data came.
package rdata

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// Check reports why BIND would refuse the wire-format data of a record of class IN.
func Check(rrtype uint16, data []byte) error {
	if rrtype == dns.TypeA && len(data) == 4 || rrtype == dns.TypeAAAA && len(data) == 16 {
		return nil // the bulk of a large zone
	}
	l := layouts[rrtype]
	if l == nil || rrtype == rrset.TypeALIAS { // its number is private, and has other uses
		return nil
	}
	d := decoder{data: data}
	d.run(l)
	if d.broken {
		return explain(rrtype, fmt.Errorf("the bytes are not valid %s data: %w", rrset.Mnemonic(rrtype), d.fault))
	}
	return explain(rrtype, d.fault)
}

// Format returns text that a [Parser] reads back to the same data. So does BIND, if the data passes [Check].
func Format(rrtype uint16, data []byte) string {
	if text, ok := formatFields(rrtype, data); ok {
		return text
	}
	return strings.TrimSpace(fmt.Sprintf("%s %d %x", genericMark, len(data), data))
}

func formatFields(rrtype uint16, data []byte) (text string, ok bool) {
	l := layouts[rrtype]
	if l == nil || l.printedGeneric {
		return "", false
	}
	d := decoder{data: data, printing: true}
	d.run(l)
	if d.broken || d.generic || len(d.words) == 0 || slices.Contains(d.words, "") {
		return "", false
	}
	// Some data has no spelling of its own, such as a LOC of another version.
	again, err := new(Parser).Append(nil, rrtype, d.words)
	return strings.Join(d.words, " "), err == nil && bytes.Equal(again, data)
}

// Expand returns the data that ends a part of a message and starts at an offset, with no name in it
// compressed. Data that does not have its type's layout is returned as it is.
func Expand(rrtype uint16, message []byte, offset int) []byte {
	l := layouts[rrtype]
	if l == nil || rrtype == rrset.TypeALIAS {
		return message[offset:]
	}
	d := decoder{data: message[offset:], message: message}
	d.run(l)
	if d.broken || d.copied == 0 {
		return d.data
	}
	return append(d.expanded, d.data[d.copied:]...)
}

// explain adds the type, and a sample of its data, to a fault.
func explain(rrtype uint16, err error) error {
	if err == nil {
		return nil
	}
	name := rrset.Mnemonic(rrtype)
	if l := layouts[rrtype]; l != nil && !errors.Is(err, errGenericForm) {
		return fmt.Errorf("%s record: %w; write it like %[1]s %[3]s", name, err, l.example)
	}
	return fmt.Errorf("%s record: %w", name, err)
}

// excerpt quotes the start of a user's word for a message.
func excerpt(word string) string {
	const most = 60
	if runes := []rune(word); len(runes) > most {
		word = string(runes[:most]) + "…"
	}
	return strings.ReplaceAll(fmt.Sprintf("%q", unquote(word)), `\\`, `\`)
}
