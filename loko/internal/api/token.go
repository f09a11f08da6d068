package api

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/loko-dns/loko/overlay"
)

// TokenHeader carries a [Token] in requests and answers.
const TokenHeader = "Loko-Token"

const maxTokenSize = 4096

// A Token is what a client has seen. To callers it is opaque. On the wire it is
// a list of KEY=VALUE fields joined by "~", and unknown fields are ignored.
type Token struct {
	Stamp overlay.Stamp
}

func (t Token) String() string {
	b := append(make([]byte, 0, 40), "s="...)
	b = append(strconv.AppendUint(b, t.Stamp.Term, 16), '.')
	return string(strconv.AppendUint(b, t.Stamp.Count, 16))
}

// Merge returns a token that has seen all that t and other have.
func (t Token) Merge(other Token) Token {
	if t.Stamp.Compare(other.Stamp) < 0 {
		t.Stamp = other.Stamp
	}
	return t
}

var errToken = fmt.Errorf("%w: the %s header is damaged: send it as it came, or leave it out", errBadRequest, TokenHeader)

// ParseToken reads a token. The empty string has seen nothing.
func ParseToken(s string) (Token, error) {
	var t Token
	if s == "" {
		return t, nil
	}
	if len(s) > maxTokenSize {
		return t, errToken
	}
	for field := range strings.SplitSeq(s, "~") {
		key, value, ok := strings.Cut(field, "=")
		if ok && key == "s" {
			t.Stamp, ok = parseStamp(value)
		}
		if !ok {
			return Token{}, errToken
		}
	}
	return t, nil
}

func parseStamp(s string) (overlay.Stamp, bool) {
	termText, countText, _ := strings.Cut(s, ".")
	term, termErr := strconv.ParseUint(termText, 16, 64)
	count, countErr := strconv.ParseUint(countText, 16, 64)
	return overlay.Stamp{Term: term, Count: count}, termErr == nil && countErr == nil
}
