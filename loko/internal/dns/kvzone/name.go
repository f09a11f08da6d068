package kvzone

import "github.com/loko-dns/loko/keyspace"

// idLength is the length of an ID in base 32.
const idLength = 52

// topLabel returns the label just below the suffix, or nil for the suffix itself.
func (z *Zone) topLabel(name []byte) (label []byte) {
	for ; len(name) > len(z.origin); name = name[1+name[0]:] {
		label = name[1 : 1+name[0]]
	}
	return label
}

// appendPath appends the labels of a name from last to first, with slashes between.
func appendPath(path, labels []byte) []byte {
	if len(labels) == 0 {
		return path
	}
	label, rest := labels[1:1+labels[0]], labels[1+labels[0]:]
	if len(rest) > 0 {
		path = append(appendPath(path, rest), '/')
	}
	return append(path, label...)
}

// parseID is [keyspace.ParseID] for a label in lower case. It does not allocate.
func parseID(label []byte) (id keyspace.ID, ok bool) {
	if len(label) != idLength {
		return id, false
	}
	var pending, bits, n uint
	for _, c := range label {
		switch {
		case isLower(c):
			c -= 'a'
		case '2' <= c && c <= '7':
			c = c - '2' + 26
		default:
			return id, false
		}
		pending = pending<<5 | uint(c)
		bits += 5
		if bits >= 8 {
			bits -= 8
			id[n] = byte(pending >> bits)
			pending &= 1<<bits - 1
			n++
		}
	}
	return id, pending == 0
}

func isLower(c byte) bool { return 'a' <= c && c <= 'z' }
