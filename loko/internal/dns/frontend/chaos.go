package frontend

import (
	"cmp"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
)

// software is given without a release, which would only guide an attack.
const software = "LOKO"

// identify answers the questions by which operators tell the servers behind one
// address apart (RFC 4892 §2), and reports whether the query is one of them.
func (x *exchange) identify() bool {
	q := &x.query
	if q.Class != dns.ClassCHAOS || q.Type != dns.TypeTXT {
		return false
	}
	text := software
	switch string(q.Name) {
	case "\x07version\x04bind\x00", "\x07version\x06server\x00":
	case "\x08hostname\x04bind\x00", "\x02id\x06server\x00":
		text = cmp.Or(x.protocol.Name, software)
	default:
		return false
	}
	var buf [3 + 255]byte
	size := copy(buf[3:], text)
	buf[0], buf[1], buf[2] = byte((size+1)>>8), byte(size+1), byte(size)
	x.response.AddChaos(wire.Set{Type: dns.TypeTXT, Records: buf[:3+size]})
	return true
}
