package transfer

import (
	"errors"
	"iter"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
)

// messageSize ends a message where compression pointers stop reaching.
const messageSize = 16 << 10

var errOverflow = errors.New("a record does not fit in a message")

// Write puts records in a response, and calls send each time that is full. It leaves the
// last message in the response. Without send, all must fit in one.
func Write(r *wire.Response, records iter.Seq[Record], send func() error) (n int, _ error) {
	r.Authoritative = true
	r.KeepCase()
	for record := range records {
		n++
		full := send != nil && r.Len() >= messageSize
		if !full && r.TryAdd(wire.Answer, record.Owner, record.Set) {
			continue
		}
		if send == nil {
			return n, errOverflow
		}
		if err := send(); err != nil {
			return n, err
		}
		r.Clear()
		if !r.TryAdd(wire.Answer, record.Owner, record.Set) {
			return n, errOverflow
		}
	}
	return n, nil
}

// ClientSOA returns the SOA that a request for an IXFR holds, or nil.
func ClientSOA(packet []byte) *dns.SOA {
	var m dns.Msg
	if m.Unpack(packet) != nil || len(m.Ns) != 1 {
		return nil
	}
	soa, _ := m.Ns[0].(*dns.SOA)
	return soa
}
