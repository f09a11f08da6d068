package lokodns

import (
	"slices"

	"github.com/libdns/libdns"
	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

var dnssecTypes = []uint16{
	dns.TypeRRSIG, dns.TypeNSEC, dns.TypeNSEC3, dns.TypeNSEC3PARAM, dns.TypeDNSKEY, dns.TypeCDS, dns.TypeCDNSKEY,
}

func isDNSSEC(rr dns.RR) bool { return slices.Contains(dnssecTypes, rr.Header().Rrtype) }

// An identity is equal for records at one name that libdns cannot tell apart but
// by their TTLs. It ignores the case of names, and where a text is split.
type identity struct {
	rrtype uint16
	data   string
}

func identify(rr dns.RR) identity {
	rrtype, data := rr.Header().Rrtype, rdata(rr)
	if rrtype == dns.TypeTXT {
		return identity{rrtype, joinStrings(data)}
	}
	return identity{rrtype, string(rrset.Canonical(rrtype, data))}
}

// rdata returns the wire format of the data of a record that was stored or parsed.
func rdata(rr dns.RR) []byte {
	wire := make([]byte, dns.Len(rr)+1) // PackRR wants a spare byte after an empty string
	end, _ := dns.PackRR(rr, wire, 0, nil, false)
	return wire[end-int(rr.Header().Rdlength) : end]
}

// joinStrings returns the text of a TXT record.
func joinStrings(rdata []byte) string {
	var text []byte
	for len(rdata) > 0 {
		end := min(1+int(rdata[0]), len(rdata))
		text, rdata = append(text, rdata[1:end]...), rdata[end:]
	}
	return string(text)
}

// A pattern matches the records to delete at one name.
type pattern struct {
	libdns.RR
	name, origin string
	rrtype       uint16
	ttl          uint32
	// parsed holds Data as each type that was tried. It is zero where Data cannot be that.
	parsed map[uint16]identity
}

func parsePattern(r libdns.RR, name, origin string) (_ *pattern, err error) {
	p := &pattern{RR: r, name: name, origin: origin, parsed: map[uint16]identity{}}
	if r.Type != "" {
		if p.rrtype, err = parseType(r.Type); err != nil {
			return nil, err
		}
	}
	p.ttl, err = parseTTL(r.TTL)
	return p, err
}

func (p *pattern) matches(id identity, ttl uint32) bool {
	sameType := p.Type == "" || p.rrtype == id.rrtype
	sameTTL := p.TTL == 0 || p.ttl == ttl
	return sameType && sameTTL && (p.Data == "" || p.dataAs(id.rrtype) == id)
}

func (p *pattern) dataAs(rrtype uint16) identity {
	id, tried := p.parsed[rrtype]
	if !tried {
		if rr, err := parseData(p.name, rrtype, 0, p.Data, p.origin); err == nil {
			id = identify(rr)
		}
		p.parsed[rrtype] = id
	}
	return id
}
