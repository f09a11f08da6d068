package keyspace

import "fmt"

// The first byte of a plain entry's value.
const (
	plainData = iota
	plainLink
	plainLarge
)

// A Plain is the value of an entry that is not DNS data: bytes, a link, or a large value.
type Plain struct {
	Data []byte
	// Link is nil unless the entry is a link, which has no Data.
	Link *Link
	// Large is nil unless the entry is a large value, which has no Data either.
	Large *Large
}

// A Link leads to another keyspace, or to a name within it.
type Link struct {
	Keyspace ID
	Path     string
}

// PlainKey returns the key of the plain entry with a name.
func PlainKey(name string) []byte { return []byte(classPlain + name) }

// PlainName is the inverse of [PlainKey].
func PlainName(key []byte) string { return string(key[min(len(key), len(classPlain)):]) }

// Edit returns the edit that stores p under a name.
func (p Plain) Edit(name string) Edit {
	if p.Link != nil {
		value := append([]byte{plainLink}, p.Link.Keyspace[:]...)
		return Edit{Key: PlainKey(name), Value: append(value, p.Link.Path...)}
	}
	if p.Large != nil {
		return Edit{Key: PlainKey(name), Value: p.Large.appendTo([]byte{plainLarge})}
	}
	return Edit{Key: PlainKey(name), Value: append([]byte{plainData}, p.Data...)}
}

// ParsePlain reads the value of a plain entry.
func ParsePlain(value []byte) (Plain, error) {
	const pathStart = 1 + len(ID{})
	switch {
	case len(value) == 0 || value[0] == plainLink && len(value) < pathStart:
		return Plain{}, fmt.Errorf("plain entry: %w", errShort)
	case value[0] == plainData:
		return Plain{Data: value[1:]}, nil
	case value[0] == plainLink:
		return Plain{Link: &Link{ID(value[1:]), string(value[pathStart:])}}, nil
	case value[0] == plainLarge:
		large, err := parseLarge(value[1:])
		if err != nil {
			return Plain{}, err
		}
		return Plain{Large: &large}, nil
	}
	return Plain{}, fmt.Errorf("the entry is of kind %d, so it was %w", value[0], ErrUnsupported)
}
