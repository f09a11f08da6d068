package tsig

import (
	"errors"
	"fmt"
	"strings"

	"github.com/loko-dns/loko/internal/charset"
	"github.com/loko-dns/loko/internal/dnsdata/namedconf"
)

// ReadFile reads BIND's key statements, as tsig-keygen writes them, or else one
// [ALGORITHM:]NAME:SECRET on each line, as kdig -k takes it.
func ReadFile(path string) ([]Key, error) {
	text, err := charset.ReadSecrets(path, "TSIG key file")
	if err != nil {
		return nil, err
	}
	s := scanner{Lexer: namedconf.NewLexer(text)}
	s.WholeWords = true
	keys, err := s.keys()
	if err != nil {
		return nil, fmt.Errorf("%s:%d: %w", path, s.Line(), err)
	}
	return keys, nil
}

var errSyntax = errors.New(`expected key "NAME" { algorithm ALGORITHM; secret "SECRET"; };`)

// A scanner reads the statements of a key file.
type scanner struct {
	*namedconf.Lexer
	err error // the lexer's
}

// next returns a token without its quotes, or "" at the end or after an error.
func (s *scanner) next() string {
	token, err := s.Next()
	if err != nil || token.Quoted && token.Text == "" {
		s.err = errSyntax
	}
	return token.Text
}

func (s *scanner) keys() (keys []Key, err error) {
	for word := s.next(); word != ""; word = s.next() {
		var k Key
		switch {
		case strings.EqualFold(word, "key"):
			k, err = s.statement()
		case strings.Contains(word, ":"):
			k, err = Parse(word)
		default:
			err = errSyntax
		}
		if err != nil {
			return nil, err
		}
		keys = append(keys, k)
	}
	if len(keys) == 0 || s.err != nil {
		return nil, errSyntax
	}
	return keys, nil
}

// statement reads what follows the word "key".
func (s *scanner) statement() (Key, error) {
	name, fields := s.next(), make(map[string]string)
	if s.next() != "{" {
		return Key{}, errSyntax
	}
	for range 2 {
		field := strings.ToLower(s.next())
		fields[field] = s.next()
		if field != "algorithm" && field != "secret" || s.next() != ";" {
			return Key{}, errSyntax
		}
	}
	if end := s.next() + s.next(); end != "};" {
		return Key{}, errSyntax
	}
	return New(name, fields["algorithm"], fields["secret"])
}
