package zonefile

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

var (
	errOpenQuote = errors.New(
		`a quote is not closed on its line: add the missing ", or write \" for a quote inside text`)
	errOpenParen  = errors.New(`a "(" is never closed: add ")" after the record's last field, before any comment`)
	errCloseParen = errors.New(`a ")" closes nothing: remove it, or add "(" to the record's first line`)
	errEscape     = errors.New(`a backslash takes one character or three digits up to 255: write \\ for a backslash`)
	errControl    = errors.New(
		`the line holds a control character, such as a terminal's colour code: remove it, or write its byte as \DDD`)
	errLongEntry = fmt.Errorf(`the entry is longer than %d KiB: look for a missing ")" or line break`, maxEntry>>10)
)

// An entry is a record or a directive: a line, or lines joined by parentheses.
type entry struct {
	line      int
	indented  bool     // so it has no owner
	words     []string // with their quotes and escapes; never empty
	wide      bool     // some word is not ASCII
	oddSpace  bool     // words are parted by a space that is not ASCII
	pageBreak bool     // or by a form feed or a vertical tab
	kept      bool     // its line starts with keptPrefix
}

// A lexer splits text into entries.
type lexer struct {
	text      string
	pos       int
	newlines  int // before pos
	commented bool
	words     []string
}

func (l *lexer) more() bool { return l.pos < len(l.text) }

// next reads one entry, which has no words if its line is blank, and is valid
// until the next call. After an error it skips to the next line that starts
// with a name, so that one mistake is reported once.
func (l *lexer) next() (entry, error) {
	// A mark can start any line of files that were joined together.
	if strings.HasPrefix(l.text[l.pos:], byteOrderMark) {
		l.pos += len(byteOrderMark)
	}
	e := entry{line: l.newlines + 1, words: l.words[:0]}
	if strings.HasPrefix(l.text[l.pos:], keptPrefix) {
		l.pos += len(keptPrefix)
		e.kept, l.commented = true, true
	}
	start := l.pos
	joined, err := l.scan(&e)
	l.words = e.words
	if err != nil {
		l.pos, l.newlines = start, e.line-1
		l.skipLine()
		for joined && l.more() && strings.IndexByte(" \t\r\n;)", l.text[l.pos]) >= 0 {
			l.skipLine()
		}
	}
	return e, err
}

func (l *lexer) skipLine() {
	l.pos = min(l.lineEnd()+1, len(l.text))
	l.newlines++
}

func (l *lexer) lineEnd() int {
	if n := strings.IndexByte(l.text[l.pos:], '\n'); n >= 0 {
		return l.pos + n
	}
	return len(l.text)
}

// scan fills e, and reports whether it stopped inside parentheses.
func (l *lexer) scan(e *entry) (joined bool, err error) {
	start, depth := l.pos, 0
	for l.more() {
		switch c := l.text[l.pos]; c {
		case '\n':
			l.pos++
			l.newlines++
			if depth == 0 {
				return false, nil
			}
		case ';':
			l.pos, l.commented = l.lineEnd(), true
		case '(':
			l.pos++
			depth++
		case ')':
			l.pos++
			depth--
			if depth < 0 {
				return false, errCloseParen
			}
		default:
			if n := spaceLen(l.text[l.pos:]); n > 0 {
				e.indented = e.indented || l.pos == start
				e.oddSpace = e.oddSpace || n > 1
				e.pageBreak = e.pageBreak || c == '\f' || c == '\v'
				l.pos += n
			} else if err := l.word(e); err != nil {
				return depth > 0, err
			}
		}
		if l.pos-start > maxEntry {
			return depth > 0, errLongEntry
		}
	}
	if depth > 0 {
		return true, errOpenParen
	}
	return false, nil
}

// word reads a quoted string, a bare word, or both as in alpn="h2,h3".
func (l *lexer) word(e *entry) error {
	s, n, quoted := l.text[l.pos:], 0, false
scan:
	for ; n < len(s); n++ {
		switch c := s[n]; {
		case c == '\\':
			size := escapeLen(s[n:])
			if size == 0 {
				return errEscape
			}
			n += size - 1
		case c == '"' && quoted:
			quoted = false
			n++
			break scan
		case c == '"' && (n == 0 || s[n-1] == '='):
			quoted = true
		case c == '\n', !quoted && endsWord(s[n:]):
			break scan
		case c < ' ' && !quoted:
			return errControl
		}
		e.wide = e.wide || s[n] >= utf8.RuneSelf
	}
	if quoted {
		return errOpenQuote
	}
	e.words = append(e.words, s[:n])
	l.pos += n
	return nil
}

func endsWord(s string) bool {
	if c := s[0]; c > ')' && c < utf8.RuneSelf {
		return c == ';'
	}
	return s[0] == '"' || s[0] == '(' || s[0] == ')' || spaceLen(s) > 0
}

// spaceLen returns the size of the space that starts s, or 0. Text pasted from
// a web page brings spaces that are not ASCII, some of them invisible.
func spaceLen(s string) int {
	switch s[0] {
	case ' ', '\t', '\r', '\f', '\v':
		return 1
	}
	if s[0] < utf8.RuneSelf {
		return 0
	}
	if r, n := utf8.DecodeRuneInString(s); unicode.IsSpace(r) || r == '\u200b' {
		return n
	}
	return 0
}

// escapeLen returns the size of the escape that starts s, or 0 if it is bad.
func escapeLen(s string) int {
	switch {
	case len(s) < 2 || s[1] == '\n' || s[1] == '\r':
		return 0
	case !isDigit(s[1]):
		return 2
	case len(s) >= 4 && isDigit(s[2]) && isDigit(s[3]) && s[1:4] <= "255":
		return 4
	}
	return 0
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func isQuoted(word string) bool {
	return len(word) >= 2 && word[0] == '"' && word[len(word)-1] == '"'
}

// unquote removes a word's quotes and leaves its escapes.
func unquote(word string) string {
	if isQuoted(word) {
		return word[1 : len(word)-1]
	}
	return word
}

// splitFields splits text that holds some of one record's fields, and neither
// a comment nor a second line.
func splitFields(text string) ([]string, error) {
	l := lexer{text: text}
	e, err := l.next()
	if err != nil {
		return nil, err
	}
	if l.more() || l.commented {
		return nil, fmt.Errorf("%s holds a semicolon or a second line: give the data of one record, without comments",
			excerpt(text))
	}
	return e.words, nil
}
