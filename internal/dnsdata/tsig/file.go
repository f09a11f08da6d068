package tsig

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/loko-dns/loko/internal/charset"
)

// ReadFile reads BIND's key statements, as tsig-keygen writes them, or else one
// [ALGORITHM:]NAME:SECRET on each line, as kdig -k takes it.
func ReadFile(path string) ([]Key, error) {
	text, err := charset.ReadSecrets(path, "TSIG key file")
	if err != nil {
		return nil, err
	}
	s := scanner{rest: text, line: 1}
	keys, err := s.keys()
	if err != nil {
		return nil, fmt.Errorf("%s:%d: %w", path, s.line, err)
	}
	return keys, nil
}

var (
	blank = regexp.MustCompile(`^(?:\s|#.*|//.*|/\*(?s:.*?)\*/)*`)
	token = regexp.MustCompile(`^(?:"[^"]*"|[^\s{};"]+|.)`)

	errSyntax = errors.New(`expected key "NAME" { algorithm ALGORITHM; secret "SECRET"; };`)
)

// A scanner reads the words and punctuation of BIND's configuration.
type scanner struct {
	rest string
	line int
}

// next returns a token without its quotes, or "" at the end.
func (s *scanner) next() string {
	s.take(blank)
	return strings.Trim(s.take(token), `"`)
}

func (s *scanner) take(pattern *regexp.Regexp) string {
	text := pattern.FindString(s.rest)
	s.rest, s.line = s.rest[len(text):], s.line+strings.Count(text, "\n")
	return text
}

func (s *scanner) keys() (keys []Key, err error) {
	for word := s.next(); word != "" || s.rest != ""; word = s.next() {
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
	if len(keys) == 0 {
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
