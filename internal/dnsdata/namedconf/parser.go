package namedconf

import "fmt"

// maxNesting bounds blocks and includes together.
const maxNesting = 64

// A parser reads the statements of one file.
type parser struct {
	lexer *Lexer
	file  string
	// expand returns what stands in a statement's place, at some depth.
	expand func(s *Statement, depth int) ([]*Statement, error)
}

// block reads up to the brace that closes the statement opener, or if that is nil, to the end.
func (p parser) block(opener *Statement, depth int) (block []*Statement, err error) {
	for {
		t, err := p.next()
		if err != nil {
			return nil, err
		}
		s := &Statement{File: p.file, Line: p.lexer.Line()}
		switch {
		case depth > maxNesting:
			return nil, s.Errorf("blocks and includes are nested more than %d deep", maxNesting)
		case t == Token{} && opener == nil, t.is("}") && opener != nil:
			return block, nil
		case t == Token{}:
			return nil, opener.Errorf("this { is never closed")
		case t.is("}"):
			return nil, s.Errorf("this } closes nothing")
		case t.is(";"):
			continue
		}
		if err := p.statement(s, t, depth); err != nil {
			return nil, err
		}
		expanded, err := p.expand(s, depth)
		if err != nil {
			return nil, err
		}
		block = append(block, expanded...)
	}
}

// statement fills s, from its first token on.
func (p parser) statement(s *Statement, t Token, depth int) (err error) {
	for ; err == nil && !t.is(";"); t, err = p.next() {
		switch {
		case t == Token{}, t.is("}"):
			return s.Errorf("this statement does not end with a semicolon")
		case t.is("{"):
			block, err := p.block(s, depth+1)
			if err != nil {
				return err
			}
			s.Blocks = append(s.Blocks, block)
		default:
			s.Words = append(s.Words, t.Text)
		}
	}
	return err
}

func (p parser) next() (Token, error) {
	t, err := p.lexer.Next()
	if err != nil {
		return t, fmt.Errorf("%s:%d: %w", p.file, p.lexer.Line(), err)
	}
	return t, nil
}
