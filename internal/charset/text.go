package charset

import (
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// Text returns a small file as UTF-8, without a byte-order mark, however it was
// saved. What cannot be decoded is left for the caller's parser to refuse.
func Text(raw []byte) string {
	text := string(raw)
	if wide := Wide(text); wide != nil {
		if decoded, err := wide.NewDecoder().String(text); err == nil {
			text = decoded
		}
	}
	return strings.TrimPrefix(text, "\ufeff")
}

// FromWindows1252 reads each byte of text that is not UTF-8 as Windows-1252. It is for
// text that people type: in a key, such a byte is damage.
func FromWindows1252(text string) string {
	if utf8.ValidString(text) {
		return text
	}
	var decoded strings.Builder
	for i, r := range text {
		if r == utf8.RuneError && !strings.HasPrefix(text[i:], string(utf8.RuneError)) {
			r = charmap.Windows1252.DecodeByte(text[i])
		}
		decoded.WriteRune(r)
	}
	return decoded.String()
}
