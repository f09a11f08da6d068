package wire

import (
	"encoding/binary"

	"github.com/loko-dns/loko/internal/rrset"
)

const (
	maxPointer = 1<<14 - 1 // RFC 1035 §4.1.4
	// maxSuffixes bounds the search for each name. Names beyond it still point
	// to earlier ones, but are not pointed to.
	maxSuffixes = 128
)

// A dictionary lists the names in a message that later ones can point to.
type dictionary struct {
	size     int
	keepCase bool
	suffixes [maxSuffixes]suffix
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
		if label := msg[offset : offset+n]; string(label) != string(name[:n]) && (d.keepCase || !rrset.EqualFold(label, name[:n])) {
			return false
		}
		if n == 1 {
			return true
		}
		offset, name = offset+n, name[n:]
	}
}

// addOwner is addName with a short cut: most owners are a tail of the very
// slice that holds the query's name.
func (r *Response) addOwner(owner []byte) {
	if name := r.query.Name; len(owner) > 1 && &owner[len(owner)-1] == &name[len(name)-1] {
		r.addPointer(headerSize + len(name) - len(owner))
		return
	}
	r.addName(owner)
}

// addName writes name, ending in a pointer to its longest known suffix.
func (r *Response) addName(name []byte) {
	n, target := 0, 0
	for ; name[n] != 0; n += 1 + int(name[n]) {
		if target = r.names.find(r.msg, name[n:]); target != 0 {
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
