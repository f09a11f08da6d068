package wire

import (
	"encoding/binary"
	"slices"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

const (
	maxPointer = 1<<14 - 1 // RFC 1035 §4.1.4
	// maxSuffixes bounds the search for each name. Names beyond it still point
	// to earlier ones, but are not pointed to.
	maxSuffixes = 128
	// maxServers is how many name servers are remembered by their place in memory.
	maxServers = 16
)

// A dictionary lists the names in a message that later ones can point to.
type dictionary struct {
	size     int
	keepCase bool
	suffixes [maxSuffixes]suffix
	servers  servers
}

// servers lists the NS records' targets, which come again as the owners of glue.
type servers struct {
	size    int
	names   [maxServers]*byte
	offsets [maxServers]uint16
}

type suffix struct {
	offset uint16
	sketch uint16
}

// sketch tells most names apart without reading the message.
func sketch(name []byte) uint16 {
	return uint16(len(name))<<8 | uint16(name[1]|0x20)
}

// add notes that the first n bytes of name are spelled out at offset.
func (d *dictionary) add(offset int, name []byte, n int) {
	for i := 0; i < n && d.size < maxSuffixes && offset+i <= maxPointer; i += 1 + int(name[i]) {
		d.suffixes[d.size] = suffix{uint16(offset + i), sketch(name[i:])}
		d.size++
	}
}

// find returns the offset of name, which is not the root, or 0.
func (d *dictionary) find(msg, name []byte) int {
	want := sketch(name)
	for _, s := range d.suffixes[:d.size] {
		if s.sketch == want && d.nameAt(msg, int(s.offset), name) {
			return int(s.offset)
		}
	}
	return 0
}

// nameAt reports whether the name that we wrote at offset is name.
func (d *dictionary) nameAt(msg []byte, offset int, name []byte) bool {
	for {
		if msg[offset] >= pointerTag {
			offset = int(binary.BigEndian.Uint16(msg[offset:]) & maxPointer)
		}
		n := 1 + int(name[0])
		if msg[offset] != name[0] {
			return false
		}
		label := msg[offset : offset+n]
		if string(label) != string(name[:n]) && (d.keepCase || !rrset.EqualFold(label, name[:n])) {
			return false
		}
		if n == 1 {
			return true
		}
		offset, name = offset+n, name[n:]
	}
}

// addOwner is addName with two short cuts: most owners are a tail of the very
// slice that holds the query's name, or else the very RDATA of an NS record.
func (r *Response) addOwner(owner []byte) {
	if name := r.query.Name; len(owner) > 1 && &owner[len(owner)-1] == &name[len(name)-1] {
		r.addPointer(headerSize + len(name) - len(owner))
		return
	}
	s := &r.names.servers
	if i := slices.Index(s.names[:s.size], &owner[0]); i >= 0 {
		r.addPointer(int(s.offsets[i]))
		return
	}
	r.addName(owner)
}

// addServer is addName for the RDATA of an NS record.
func (r *Response) addServer(name []byte) {
	s, offset := &r.names.servers, len(r.msg)
	r.addName(name)
	if r.msg[offset] >= pointerTag {
		offset = int(binary.BigEndian.Uint16(r.msg[offset:]) & maxPointer)
	}
	if s.size < maxServers && offset <= maxPointer && len(name) > 1 {
		s.names[s.size], s.offsets[s.size] = &name[0], uint16(offset)
		s.size++
	}
}

// addName writes name, ending in a pointer to its longest known suffix.
func (r *Response) addName(name []byte) {
	n, target := 0, 0
	for ; name[n] != 0; n += 1 + int(name[n]) {
		target = r.names.find(r.msg, name[n:])
		if target != 0 {
			break
		}
	}
	r.names.add(len(r.msg), name, n)
	r.msg = append(r.msg, name[:n]...)
	if target == 0 {
		r.msg = append(r.msg, 0)
	} else {
		r.addPointer(target)
	}
}

func (r *Response) addPointer(offset int) {
	r.msg = append(r.msg, pointerTag|byte(offset>>8), byte(offset))
}
