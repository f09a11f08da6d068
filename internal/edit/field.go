package edit

import "golang.org/x/crypto/cryptobyte"

func addField(b *cryptobyte.Builder, field []byte) {
	b.AddUint24LengthPrefixed(func(b *cryptobyte.Builder) { b.AddBytes(field) })
}

func readField(s *cryptobyte.String, field *[]byte) bool {
	return s.ReadUint24LengthPrefixed((*cryptobyte.String)(field))
}

func flag(set bool) uint8 {
	if set {
		return 1
	}
	return 0
}

func readFlag(s *cryptobyte.String, set *bool) bool {
	var b uint8
	ok := s.ReadUint8(&b)
	*set = b == 1
	return ok && b <= 1
}
