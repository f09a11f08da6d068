package authority

import (
	"bytes"
	"crypto/sha1"
	"encoding/base32"
	"encoding/binary"
	"math"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dns/authority/wire"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// maxIterations is the most that RFC 5155 §10.3 allows for any key size.
const maxIterations = 2500

var base32hex = base32.NewEncoding("0123456789abcdefghijklmnopqrstuv").WithPadding(base32.NoPadding)

// A link is one packed NSEC or NSEC3 set. Nil is no link.
//
//	link: len(owner)(1) owner set
type link []byte

func appendLink(dst, owner []byte, s wire.Set) []byte {
	return appendSet(append(append(dst, byte(len(owner))), owner...), s)
}

func (l link) owner() []byte { return l[1 : 1+int(l[0])] }

func (l link) node() node { return node(l[1+int(l[0]):]) }

// denial holds a zone's proofs of what does not exist. It uses the NSEC3 chain
// if the apex has a usable NSEC3PARAM, and the NSEC chain if not.
type denial struct {
	nsec    chain // keyed by sortable name
	nsec3   chain // keyed by first label; only the links made with hashing
	hashing hashing

	// Most names that do not exist are just below the apex, and share these.
	origin, originWildcard link

	loader *loader // the zone's
}

// A keyBuffer has room for a chain key or for the input of one NSEC3 hash.
type keyBuffer [2 * math.MaxUint8]byte

func (d *denial) summarize(origin []byte) {
	var key keyBuffer
	var wildcard nameBuffer
	d.origin, _ = d.find(origin, &key)
	d.originWildcard = nil
	if len(origin)+2 <= rrset.MaxName {
		d.originWildcard, _ = d.find(wildcardOf(&wildcard, origin), &key)
	}
}

func (d *denial) hashed() bool { return d.hashing != nil }

// find returns the link that matches name, or else the one that covers it.
func (d *denial) find(name []byte, buf *keyBuffer) (l link, exact bool) {
	if !d.hashed() {
		return d.findNSEC(name, buf)
	}
	label := d.hashing.label(name, buf)
	if d.loader != nil {
		d.loader.loadLink(rrset.ClassNSEC3, label)
	}
	return d.nsec3.floor(label)
}

func (d *denial) findNSEC(name []byte, buf *keyBuffer) (l link, exact bool) {
	key := rrset.AppendSortable(buf[:0], name)
	if d.loader != nil {
		d.loader.loadLink(rrset.ClassNSEC, key)
	}
	return d.nsec.floor(key)
}

// nsecAt returns the NSEC set of name, as a node, or nil.
func (d *denial) nsecAt(name []byte, buf *keyBuffer) node {
	if l, exact := d.findNSEC(name, buf); exact {
		return l.node()
	}
	return nil
}

// A hashing is the RDATA of an NSEC3PARAM, which NSEC3 RDATA also starts with.
//
//	algorithm(1) flags(1) iterations(2) len(salt)(1) salt
type hashing []byte

const saltOffset = 5

// parseHashing returns a copy of the first usable parameters at the apex, or nil.
func parseHashing(apex node) hashing {
	n := apex.seek(dns.TypeNSEC3PARAM)
	if n == nil {
		return nil
	}
	for l := n.first().Records; len(l) > 0; {
		var h hashing
		h, l = l.Next()
		wellFormed := len(h) >= saltOffset && len(h) == saltOffset+int(h[saltOffset-1])
		if wellFormed && h[0] == dns.SHA1 && h[1] == 0 && h.iterations() <= maxIterations {
			return bytes.Clone(h)
		}
	}
	return nil
}

func (h hashing) iterations() int { return int(binary.BigEndian.Uint16(h[2:])) }

func (h hashing) equal(other hashing) bool { return bytes.Equal(h, other) }

// made reports whether an NSEC3 set belongs to the chain that h describes.
func (h hashing) made(s wire.Set) bool {
	rdata, _ := s.Records.Next()
	return h != nil && len(rdata) >= len(h) && rdata[0] == h[0] && bytes.Equal(rdata[2:len(h)], h[2:])
}

// label returns the hashed label of name (RFC 5155 §5).
func (h hashing) label(name []byte, buf *keyBuffer) []byte {
	salt := h[saltOffset:]
	sum := sha1.Sum(append(append(buf[:0], name...), salt...))
	for range h.iterations() {
		sum = sha1.Sum(append(append(buf[:0], sum[:]...), salt...))
	}
	return base32hex.AppendEncode(buf[:0], sum[:])
}
