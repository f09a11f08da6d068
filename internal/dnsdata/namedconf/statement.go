// Package namedconf reads the syntax of BIND's configuration: words, blocks, comments
// and includes. What the statements mean is left to the caller.
package namedconf

import (
	"fmt"
	"slices"
	"strings"
)

// A Statement is words and blocks up to a semicolon. Its methods take nil for one that is empty.
type Statement struct {
	File  string
	Line  int
	Words []string
	// Blocks has the statements of each pair of braces.
	Blocks [][]*Statement
}

// Word returns a word, or "" if there are too few.
func (s *Statement) Word(i int) string {
	if s == nil || i >= len(s.Words) {
		return ""
	}
	return s.Words[i]
}

// Keyword returns a word in lower case, since BIND reads its own in any.
func (s *Statement) Keyword(i int) string { return strings.ToLower(s.Word(i)) }

// After returns the word that follows a keyword, such as "port", or "".
func (s *Statement) After(keyword string) string {
	for i := 1; s != nil && i < len(s.Words); i++ {
		if s.Keyword(i) == keyword {
			return s.Word(i + 1)
		}
	}
	return ""
}

// Block returns the statements of the first block.
func (s *Statement) Block() []*Statement {
	if s == nil || len(s.Blocks) == 0 {
		return nil
	}
	return s.Blocks[0]
}

// All returns the statements of the first block that begin with one of some keywords.
func (s *Statement) All(keywords ...string) (found []*Statement) {
	for _, inner := range s.Block() {
		if slices.Contains(keywords, inner.Keyword(0)) {
			found = append(found, inner)
		}
	}
	return found
}

// Errorf returns an error that begins with the statement's file and line.
func (s *Statement) Errorf(format string, args ...any) error {
	return fmt.Errorf("%s:%d: %w", s.File, s.Line, fmt.Errorf(format, args...))
}
