// Package charset tells how a text file is encoded from its first bytes.
package charset

import (
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Wide recognises UTF-16 and UTF-32 by a byte-order mark, or else by
// the zero bytes of a first character in ASCII. It returns nil for other text.
func Wide(s string) encoding.Encoding {
	switch {
	case len(s) < 4, s[:4] == "\x00\x00\x00\x00": // a hole, as a log's rotation leaves
		return nil
	case s[2:4] == "\x00\x00":
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case s[:2] == "\x00\x00":
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case s[:2] == "\xff\xfe" || s[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case s[:2] == "\xfe\xff" || s[0] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}
