// Package message reads DNS messages whose records are to be stored.
//
// miekg/dns refuses a whole message for some valid records, and alters others. So it is shown the message
// with the records' types hidden, and their data is taken from the wire.
package message

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rdata"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// The layout of a message, from RFC 1035 §4.1.
const (
	headerSize   = 12
	questionTail = 4  // type and class
	recordFields = 10 // type, class, TTL and length
)

// Parse is [dns.Msg.Unpack], but it refuses a message that is cut short, and takes the data of the answer and
// authority records as it is, but for compression. That data is not checked. If wire holds a header, the
// message has that much even with an error.
func Parse(wire []byte) (*dns.Msg, error) {
	masked, places := mask(wire)
	m := new(dns.Msg)
	if err := m.Unpack(masked); err != nil {
		return m, err
	}
	for i, found := range []int{len(m.Question), len(m.Answer), len(m.Ns), len(m.Extra)} {
		if found != count(wire, i) {
			return m, errors.New("the message has fewer records than its header says")
		}
	}
	if len(places) != len(m.Answer)+len(m.Ns) {
		return m, errors.New("a record is cut short")
	}
	for _, section := range [][]dns.RR{m.Answer, m.Ns} {
		for i, rr := range section {
			var err error
			if section[i], err = places[0].read(wire, *rr.Header()); err != nil {
				return m, err
			}
			places = places[1:]
		}
	}
	return m, nil
}

// A place is where a record has its owner and its type.
type place struct{ owner, rrtype int }

// read returns the record there, given its header in the masked message.
func (p place) read(wire []byte, h dns.RR_Header) (_ dns.RR, err error) {
	if h.Name, _, err = dns.UnpackDomainName(wire, p.owner); err != nil { // it may point at masked bytes
		return &h, err
	}
	h.Rrtype = binary.BigEndian.Uint16(wire[p.rrtype:])
	start := p.rrtype + recordFields
	rr := rrset.Unpack(h, rdata.Expand(h.Rrtype, wire[:start+int(h.Rdlength)], start))
	rr.Header().Rdlength = h.Rdlength
	return rr, nil
}

// VerifyTSIG is [dns.TsigVerifyWithProvider] for a message with any records. It leaves wire as it is.
func VerifyTSIG(wire []byte, provider dns.TsigProvider, requestMAC string, timersOnly bool) error {
	masked, places := mask(wire)
	u := unmasker{TsigProvider: provider, wire: wire, places: places}
	if requestMAC != "" {
		u.offset = 2 + len(requestMAC)/2
	}
	return dns.TsigVerifyWithProvider(masked, u, requestMAC, timersOnly)
}

// An unmasker puts the types back before a signature is verified.
type unmasker struct {
	dns.TsigProvider
	wire   []byte
	places []place
	offset int // of the message in what is signed: it follows the request's MAC and its length
}

func (u unmasker) Verify(signed []byte, t *dns.TSIG) error {
	for _, p := range u.places {
		at := p.rrtype
		if u.offset+at+2 > len(signed) {
			return dns.ErrSig
		}
		copy(signed[u.offset+at:], u.wire[at:at+2])
	}
	return u.TsigProvider.Verify(signed, t)
}

// mask returns a copy in which the answer and authority records have type NULL, and where they are.
// It stops at a record that is cut short.
func mask(wire []byte) (masked []byte, places []place) {
	masked = bytes.Clone(wire)
	if len(wire) < headerSize {
		return masked, nil
	}
	at := headerSize
	for range count(wire, 0) {
		at = skipName(wire, at) + questionTail
	}
	for range count(wire, 1) + count(wire, 2) {
		owner := at
		at = skipName(wire, at)
		start := at + recordFields
		if start > len(wire) {
			break
		}
		end := start + int(binary.BigEndian.Uint16(wire[start-2:]))
		if end > len(wire) {
			break
		}
		binary.BigEndian.PutUint16(masked[at:], dns.TypeNULL)
		places = append(places, place{owner, at})
		at = end
	}
	return masked, places
}

// count returns how many entries the header gives a section.
func count(wire []byte, section int) int { return int(binary.BigEndian.Uint16(wire[4+2*section:])) }

// skipName returns the end of a name, if it is well formed.
func skipName(wire []byte, at int) int {
	const pointer = 0xc0
	for ; at < len(wire) && wire[at] != 0; at += 1 + int(wire[at]) {
		if wire[at] >= pointer {
			return at + 2
		}
	}
	return at + 1
}
