package authority

import (
	"bytes"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// Names in this package are absolute, in wire format and in lower case.

type nameBuffer = [rrset.MaxName]byte

// parent returns the name above one that is not the root.
func parent(name []byte) []byte { return name[1+name[0]:] }

// within reports whether name is at or below ancestor.
func within(name, ancestor []byte) bool {
	for len(name) > len(ancestor) {
		name = parent(name)
	}
	return bytes.Equal(name, ancestor)
}

// childToward returns the child of ancestor that name is at or below.
func childToward(name, ancestor []byte) []byte {
	for len(parent(name)) > len(ancestor) {
		name = parent(name)
	}
	return name
}

// wildcardOf returns "*." + name, which fits wherever name has a child.
func wildcardOf(buf *nameBuffer, name []byte) []byte {
	return append(append(buf[:0], 1, '*'), name...)
}

func isWildcard(name []byte) bool { return name[0] == 1 && name[1] == '*' }

// A lengthSet is a set of name lengths.
type lengthSet [4]uint64

func (s *lengthSet) add(name []byte) { n := uint8(len(name)); s[n/64] |= 1 << (n % 64) }

func (s *lengthSet) has(name []byte) bool { n := uint8(len(name)); return s[n/64]&(1<<(n%64)) != 0 }
