package author

import (
	"cmp"
	"fmt"
	"strings"
	"unicode"
)

// Limits in bytes.
const (
	MaxName    = 64
	MaxMessage = 500
	MaxSource  = 300
)

// CheckName says why a key holder cannot go by a name.
func CheckName(name string) error { return check("author's name", name, MaxName) }

// CheckText says why a message or the name of a source cannot be recorded.
func CheckText(message, source string) error {
	return cmp.Or(check("message", message, MaxMessage), check("source's name", source, MaxSource))
}

func check(what, text string, limit int) error {
	if len(text) > limit {
		return fmt.Errorf("the %s has %d bytes, and the limit is %d: shorten it", what, len(text), limit)
	}
	if Printable(text, limit) != text {
		return fmt.Errorf("the %s must be one line of UTF-8 text, with no control characters", what)
	}
	return nil
}

// Printable returns a text as one line of at most limit bytes that cannot steer a terminal.
func Printable(text string, limit int) string {
	text = strings.Map(func(r rune) rune {
		const zeroWidthNonJoiner, zeroWidthJoiner = 0x200c, 0x200d // parts of Persian words, and of emoji
		if unicode.IsGraphic(r) || r == zeroWidthNonJoiner || r == zeroWidthJoiner {
			return r
		}
		return ' '
	}, text)
	return strings.ToValidUTF8(text[:min(len(text), limit)], "")
}
