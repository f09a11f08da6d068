package namedconf

import (
	"errors"
	"strings"
	"unicode"
	"unicode/utf8"
)

const punctuation = "{};"

// A Token is a word, a string without its quotes, or one of { } and ;.
type Token struct {
	Text   string
	Quoted bool
}

func (t Token) is(mark string) bool { return !t.Quoted && t.Text == mark }

// A Lexer splits text into tokens, and skips comments in the styles of C, C++ and the shell.
type Lexer struct {
	// WholeWords is for files that may hold bare base64: no comment then starts inside a word.
	WholeWords bool

	rest string
	line int
}

// NewLexer returns a lexer of text with any line ending.
func NewLexer(text string) *Lexer {
	return &Lexer{rest: strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text), line: 1}
}

// Line is where the last token ended, or where the last error began.
func (l *Lexer) Line() int { return l.line }

// Next returns the zero Token at the end. No error quotes the text, which may be a secret.
func (l *Lexer) Next() (Token, error) {
	if err := l.skipBlanks(); err != nil || l.rest == "" {
		return Token{}, err
	}
	switch {
	case l.rest[0] == '"':
		return l.quoted()
	case strings.ContainsAny(l.rest[:1], punctuation), l.rest[0] == '!' && !l.WholeWords:
		return Token{Text: l.take(1)}, nil
	}
	for i, r := range l.rest {
		if isBlank(r) || strings.ContainsRune(punctuation+`"`, r) || !l.WholeWords && startsComment(l.rest[i:]) {
			return Token{Text: l.take(i)}, nil
		}
	}
	return Token{Text: l.take(len(l.rest))}, nil
}

func (l *Lexer) skipBlanks() error {
	for l.rest != "" {
		switch r, size := utf8.DecodeRuneInString(l.rest); {
		case isBlank(r):
			l.take(size)
		case strings.HasPrefix(l.rest, "/*"):
			inside, _, closed := strings.Cut(l.rest[len("/*"):], "*/")
			if !closed {
				return errors.New("this comment never ends: close it with */")
			}
			l.take(len(inside) + len("/**/"))
		case startsComment(l.rest):
			comment, _, _ := strings.Cut(l.rest, "\n")
			l.take(len(comment))
		default:
			return nil
		}
	}
	return nil
}

// quoted keeps backslashes, which names need, except one before a quote.
func (l *Lexer) quoted() (Token, error) {
	for i := 1; i < len(l.rest); i++ {
		switch l.rest[i] {
		case '\\':
			i++
		case '"':
			return Token{strings.ReplaceAll(l.take(i + 1)[1:i], `\"`, `"`), true}, nil
		}
	}
	return Token{}, errors.New(`this string never ends: close it with "`)
}

func (l *Lexer) take(size int) string {
	text := l.rest[:size]
	l.rest = l.rest[size:]
	l.line += strings.Count(text, "\n")
	return text
}

// isBlank also takes the byte-order mark of a file that was appended, and DOS's end of file.
func isBlank(r rune) bool { return unicode.IsSpace(r) || r == '\uFEFF' || r == '\x1a' }

func startsComment(text string) bool {
	return text[0] == '#' || strings.HasPrefix(text, "//") || strings.HasPrefix(text, "/*")
}
