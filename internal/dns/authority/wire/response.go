package wire

import (
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

const (
	// MaxPayload is the largest response sent over UDP: what fits in the
	// smallest IPv6 MTU, so that nothing is fragmented (RFC 9715).
	MaxPayload = 1232

	optSize = 1 + recordFields
	// paddingBlock is what RFC 8467 §4.1 recommends for responses.
	paddingBlock = 468
)

// A Section is a part of a response. Sections are filled in this order.
type Section int

// The sections that hold records.
const (
	Answer Section = iota
	Authority
	Additional
)

// A Set is an RRset to be written. Its lists must have passed rrset.Parse.
type Set struct {
	Records, Signatures rrset.List
	TTL                 uint32
	Type                uint16
}

// A Response is a message being written: Start, any options, records, Finish.
type Response struct {
	Rcode         int
	Authoritative bool
	// Truncated says that something required did not fit. Once it is set,
	// nothing more is added.
	Truncated bool

	query   *Query
	msg     []byte
	limit   int // on len(msg), leaving room for the OPT record
	counts  [Additional + 1]uint16
	options []byte
	padded  bool
	names   dictionary
}

// Start begins the response to q, overwriting buf. The response's size is
// limited by the transport, which is not UDP if stream is set, and by the client.
func (r *Response) Start(q *Query, buf []byte, stream bool) {
	r.Rcode, r.Authoritative, r.Truncated = q.Rcode, false, false
	r.query, r.options, r.padded, r.names.keepCase = q, r.options[:0], false, false
	r.limit = min(max(q.payload, dns.MinMsgSize), MaxPayload)
	if stream {
		r.limit = dns.MaxMsgSize
	}
	if q.edns {
		r.limit -= optSize
	}
	var header [headerSize]byte
	r.msg = append(append(buf[:0], header[:]...), q.question...)
	r.Clear()
	r.echoSubnet()
}

// Clear removes the records and keeps all else. After Finish it begins the next
// message of a series, in the same buffer.
func (r *Response) Clear() {
	q := r.query
	r.msg = r.msg[:headerSize+len(q.question)]
	clear(r.counts[:])
	r.names.size, r.names.servers.size = 0, 0
	r.names.add(headerSize, q.Name, len(q.Name)-1)
}

// Len returns the size so far, without the OPT record.
func (r *Response) Len() int { return len(r.msg) }

// Reserve leaves room for n bytes that the caller will append to the message.
func (r *Response) Reserve(n int) { r.limit -= n }

// Pad has Finish hide the message's size, as far as there is room (RFC 7830).
func (r *Response) Pad() { r.padded = true }

// KeepCase forgoes compression that would change the case of a name (RFC 5936 §3.4).
func (r *Response) KeepCase() { r.names.keepCase = true }

// AddOption adds an EDNS option, if the client speaks EDNS and there is room.
// Options added before the records take precedence over them.
func (r *Response) AddOption(code uint16, data []byte) {
	size := optionHeader + len(data)
	if !r.query.edns || len(r.msg)+size > r.limit {
		return
	}
	r.limit -= size
	r.options = binary.BigEndian.AppendUint16(r.options, code)
	r.options = binary.BigEndian.AppendUint16(r.options, uint16(len(data)))
	r.options = append(r.options, data...)
}

// Explain adds an Extended DNS Error (RFC 8914).
func (r *Response) Explain(code uint16) {
	r.AddOption(dns.EDNS0EDE, []byte{byte(code >> 8), byte(code)})
}

// ExplainWith adds an Extended DNS Error with a text for whoever debugs it.
func (r *Response) ExplainWith(code uint16, text string) {
	r.AddOption(dns.EDNS0EDE, append([]byte{byte(code >> 8), byte(code)}, text...))
}

// Add writes a set with its signatures, or else truncates the response.
func (r *Response) Add(section Section, owner []byte, s Set) {
	if !r.TryAdd(section, owner, s) {
		r.Truncated = true
	}
}

// AddChaos answers with one unsigned record of class CH, at the query's name.
func (r *Response) AddChaos(s Set) {
	const ownerAndType = 4 // a pointer to the question, and the type
	start := len(r.msg)
	r.Add(Answer, r.query.Name, s)
	if !r.Truncated {
		binary.BigEndian.PutUint16(r.msg[start+ownerAndType:], dns.ClassCHAOS)
	}
}

// TryAdd writes a set with its signatures if all of that fits.
func (r *Response) TryAdd(section Section, owner []byte, s Set) bool {
	if r.Truncated {
		return false
	}
	size, names, servers, count := len(r.msg), r.names.size, r.names.servers.size, r.counts[section]
	if r.addList(section, owner, s.Type, s.TTL, s.Records) &&
		r.addList(section, owner, dns.TypeRRSIG, s.TTL, s.Signatures) {
		return true
	}
	r.msg, r.names.size, r.names.servers.size, r.counts[section] = r.msg[:size], names, servers, count
	return false
}

func (r *Response) addList(section Section, owner []byte, rrtype uint16, ttl uint32, l rrset.List) bool {
	for first := 0; len(l) > 0; {
		var rdata []byte
		rdata, l = l.Next()
		// An owner that is no more than a pointer is the same for every record.
		if at := len(r.msg); first != 0 {
			r.msg = append(r.msg, r.msg[first], r.msg[first+1])
		} else {
			r.addOwner(owner)
			if r.msg[at] >= pointerTag {
				first = at
			}
		}
		r.msg = append(r.msg, byte(rrtype>>8), byte(rrtype), 0, dns.ClassINET,
			byte(ttl>>24), byte(ttl>>16), byte(ttl>>8), byte(ttl), 0, 0)
		start := len(r.msg)
		if !r.addRDATA(rrtype, rdata) {
			return false
		}
		binary.BigEndian.PutUint16(r.msg[start-2:], uint16(len(r.msg)-start))
		r.counts[section]++
	}
	return true
}

// addRDATA compresses names only in types from RFC 1035 (RFC 3597 §4).
func (r *Response) addRDATA(rrtype uint16, rdata []byte) bool {
	switch rrtype {
	case dns.TypeNS:
		r.addServer(rdata)
		rdata = nil
	case dns.TypeCNAME, dns.TypePTR:
		r.addName(rdata)
		rdata = nil
	case dns.TypeMX:
		r.msg = append(r.msg, rdata[:2]...)
		r.addName(rdata[2:])
		rdata = nil
	case dns.TypeSOA:
		for range 2 {
			n := rrset.NameLen(rdata)
			r.addName(rdata[:n])
			rdata = rdata[n:]
		}
	}
	if len(r.msg)+len(rdata) > r.limit {
		return false
	}
	r.msg = append(r.msg, rdata...)
	return true
}

// Finish returns the message.
func (r *Response) Finish() []byte {
	q := r.query
	if q.edns {
		r.addOPT()
	}
	flags := flagQR | q.flags&(opcodeMask|flagRD|flagCD) | uint16(r.Rcode&0xf)
	if r.Authoritative {
		flags |= flagAA
	}
	if r.Truncated {
		flags |= flagTC
	}
	header := r.msg[:headerSize]
	binary.BigEndian.PutUint16(header, q.id)
	binary.BigEndian.PutUint16(header[2:], flags)
	if q.question != nil {
		header[5] = 1
	}
	for section, n := range r.counts {
		binary.BigEndian.PutUint16(header[6+2*section:], n)
	}
	return r.msg
}

func (r *Response) addOPT() {
	var flags byte
	if r.query.DNSSEC {
		flags = flagDO >> 8
	}
	room := r.limit - len(r.msg) - optionHeader
	r.msg = append(r.msg, 0, 0, byte(dns.TypeOPT), MaxPayload>>8, MaxPayload&0xff, byte(r.Rcode>>4), 0, flags, 0)
	start := len(r.msg) + 2
	r.msg = append(append(r.msg, 0, 0), r.options...)
	if r.padded && room >= 0 {
		n := min(room, paddingBlock-1-(len(r.msg)+optionHeader-1)%paddingBlock)
		r.msg = append(r.msg, 0, dns.EDNS0PADDING, byte(n>>8), byte(n))
		r.msg = append(r.msg, make([]byte, n)...)
	}
	binary.BigEndian.PutUint16(r.msg[start-2:], uint16(len(r.msg)-start))
	r.counts[Additional]++
}
