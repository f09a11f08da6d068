package exchange

import (
	"encoding/binary"
	"errors"
	"io"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// HeaderSize is the length of a message's header.
const HeaderSize = 12

// Read reads one message from a stream.
func Read(r io.Reader) ([]byte, error) {
	var size [2]byte
	if _, err := io.ReadFull(r, size[:]); err != nil {
		return nil, err
	}
	wire := make([]byte, binary.BigEndian.Uint16(size[:]))
	_, err := io.ReadFull(r, wire)
	return wire, err
}

// Write sends one message in one write, so that concurrent ones do not mix.
func Write(w io.Writer, wire []byte) error {
	framed := binary.BigEndian.AppendUint16(make([]byte, 0, 2+len(wire)), uint16(len(wire)))
	_, err := w.Write(append(framed, wire...))
	return err
}

// Parse is [dns.Msg.Unpack] for records that are to be stored: it refuses a
// message that is cut short, and keeps data that miekg/dns would alter. If wire
// holds a header, the message has that much even with an error.
func Parse(wire []byte) (*dns.Msg, error) {
	m := new(dns.Msg)
	if err := m.Unpack(wire); err != nil {
		return m, err
	}
	for i, count := range []int{len(m.Question), len(m.Answer), len(m.Ns), len(m.Extra)} {
		if count != int(binary.BigEndian.Uint16(wire[4+2*i:])) {
			return m, errors.New("the message has fewer records than its header says")
		}
	}
	at := HeaderSize
	for range m.Question {
		at = skipName(wire, at) + 4
	}
	for _, section := range [][]dns.RR{m.Answer, m.Ns} {
		for i, rr := range section {
			h := rr.Header()
			rdata := skipName(wire, at) + 10
			at = rdata + int(h.Rdlength)
			if at > len(wire) {
				return m, errors.New("a record is cut short")
			}
			if h.Rdlength > 0 && !holdsNames(h.Rrtype) {
				section[i] = rrset.Unpack(*h, wire[rdata:at])
			}
		}
	}
	return m, nil
}

// skipName returns the end of a name that is known to be well formed.
func skipName(wire []byte, at int) int {
	const pointer = 0xc0
	for ; at < len(wire) && wire[at] != 0; at += 1 + int(wire[at]) {
		if wire[at] >= pointer {
			return at + 2
		}
	}
	return at + 1
}

// holdsNames reports whether a type's data may be compressed (RFC 3597 §4).
func holdsNames(rrtype uint16) bool {
	switch rrtype {
	case dns.TypeNS, dns.TypeMD, dns.TypeMF, dns.TypeCNAME, dns.TypeSOA, dns.TypeMB, dns.TypeMG, dns.TypeMR,
		dns.TypePTR, dns.TypeMINFO, dns.TypeMX, dns.TypeRP, dns.TypeAFSDB, dns.TypeRT, dns.TypeSIG, dns.TypePX,
		dns.TypeNXT, dns.TypeNAPTR, dns.TypeSRV, dns.TypeKX, dns.TypeDNAME:
		return true
	}
	return false
}
