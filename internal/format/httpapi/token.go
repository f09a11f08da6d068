package httpapi

import (
	"encoding/base64"
	"encoding/binary"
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
	Past  overlay.Past
}

// markSize is that of a mark without its version number, which ends it.
const markSize = len(overlay.ID{}) + len(overlay.Hash{})

func (t Token) String() string {
	b := append(make([]byte, 0, 48+104*len(t.Past.Marks)), "s="...)
	b = append(strconv.AppendUint(b, t.Stamp.Term, 16), '.')
	b = strconv.AppendUint(b, t.Stamp.Count, 16)
	for _, m := range t.Past.Marks {
		mark := append(append(make([]byte, 0, markSize+binary.MaxVarintLen64), m.Object[:]...), m.Version.History[:]...)
		b = base64.RawURLEncoding.AppendEncode(append(b, "~m="...), binary.AppendUvarint(mark, m.Version.Number))
	}
	if t.Past.Unlisted {
		b = append(b, "~more=unlisted"...)
	}
	if t.Past.Settled {
		b = append(b, "~more=settled"...)
	}
	return string(b)
}

// Merge returns a token that has seen all that t and other have.
func (t Token) Merge(other Token) Token {
	if t.Stamp.Compare(other.Stamp) < 0 {
		t.Stamp = other.Stamp
	}
	t.Past = t.Past.Merge(other.Past)
	return t
}

// Seeing returns the token that has also seen a version.
func (t Token) Seeing(v Version) Token {
	t.Past = t.Past.With(v.Mark())
	return t
}

var errToken = fmt.Errorf("%w: the %s header is damaged: send it as it came, or leave it out",
	ErrBadRequest, TokenHeader)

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
		if key, value, ok := strings.Cut(field, "="); !ok || !t.read(key, value) {
			return Token{}, errToken
		}
	}
	return t, nil
}

func (t *Token) read(key, value string) (ok bool) {
	switch key {
	case "s":
		t.Stamp, ok = parseStamp(value)
		return ok
	case "m":
		mark, ok := parseMark(value)
		t.Past = t.Past.With(mark)
		return ok
	case "more":
		t.Past.Settled = t.Past.Settled || value == "settled"
		t.Past.Unlisted = t.Past.Unlisted || value != "settled"
	}
	return true
}

func parseStamp(s string) (overlay.Stamp, bool) {
	termText, countText, _ := strings.Cut(s, ".")
	term, termErr := strconv.ParseUint(termText, 16, 64)
	count, countErr := strconv.ParseUint(countText, 16, 64)
	return overlay.Stamp{Term: term, Count: count}, termErr == nil && countErr == nil
}

func parseMark(s string) (overlay.Mark, bool) {
	b, err := base64.RawURLEncoding.DecodeString(s)
	if err != nil || len(b) <= markSize {
		return overlay.Mark{}, false
	}
	number, n := binary.Uvarint(b[markSize:])
	version := overlay.Version{Number: number, History: overlay.Hash(b[len(overlay.ID{}):])}
	return overlay.Mark{Object: overlay.ID(b), Version: version}, n == len(b)-markSize
}
