package fuzztest

import (
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
)

// FromWindows returns text as Notepad may save it, if that keeps its meaning.
func FromWindows(text string) ([]byte, bool) {
	saved, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	return []byte(saved), err == nil && utf8.ValidString(text) && !strings.ContainsAny(text, "\x00\ufeff")
}
