package wire

import (
	"encoding/binary"
	"net/netip"

	"github.com/miekg/dns"
)

// The layout of the Client Subnet option (RFC 7871 §6).
const (
	subnetSource = 2 // after the family
	subnetScope  = 3
	subnetHeader = 4
)

// parseSubnet reads the option, which must be exact: a resolver that sends more
// of an address than it says has a fault that FORMERR brings to light.
func (q *Query) parseSubnet(data []byte) bool {
	if len(data) < subnetHeader || data[subnetScope] != 0 {
		return false
	}
	var raw [16]byte
	copy(raw[:], data[subnetHeader:])
	addr, bits := netip.AddrFrom16(raw), int(data[subnetSource])
	switch family := binary.BigEndian.Uint16(data); {
	case family == 1, family == 0 && bits == 0: // some versions of dig send family 0 to opt out
		addr = netip.AddrFrom4([4]byte(raw[:]))
	case family != 2:
		return false
	}
	p := netip.PrefixFrom(addr, bits)
	if !p.IsValid() || p != p.Masked() || len(data) != subnetHeader+(bits+7)/8 {
		return false
	}
	q.Subnet, q.subnetOption = p, data
	return true
}

// echoSubnet says that the response is good for every client, until Narrow.
// It is the first option, for which there is always room.
func (r *Response) echoSubnet() {
	if r.query.Subnet.IsValid() {
		r.AddOption(dns.EDNS0SUBNET, r.query.subnetOption)
	}
}

// Narrow says that the response holds only for clients that share so many bits
// of the query's subnet.
func (r *Response) Narrow(bits int) {
	if r.query.Subnet.Bits() > 0 {
		scope := &r.options[optionHeader+subnetScope]
		*scope = max(*scope, byte(bits))
	}
}
