package bindimport

import (
	"fmt"
	"slices"
	"strings"
)

// A Note is about a statement that was not carried over, or not in full.
type Note struct {
	File      string `json:"file"`
	Line      int    `json:"line"`
	Statement string `json:"statement"`
	Advice    string `json:"advice"`
}

func (n Note) String() string {
	return fmt.Sprintf("%s:%d: %s: %s", n.File, n.Line, n.Statement, n.Advice)
}

// A ledger knows what has become of each statement.
type ledger struct {
	top *statement
	// A statement that is taken counts with all that it holds, unless it is also opened.
	taken, opened map[*statement]bool
	advice        map[*statement][]string
	notes         int // how many there are
}

func newLedger(top *statement) *ledger {
	return &ledger{top, map[*statement]bool{}, map[*statement]bool{}, map[*statement][]string{}, 0}
}

func (l *ledger) take(s *statement) { l.taken[s] = true }

// note says once how a statement falls short, and what to do.
func (l *ledger) note(s *statement, format string, args ...any) {
	l.take(s)
	if text := fmt.Sprintf(format, args...); !slices.Contains(l.advice[s], text) {
		l.advice[s] = append(l.advice[s], text)
		l.notes++
	}
}

// leaveOut is note for a block with all that it holds.
func (l *ledger) leaveOut(s *statement, format string, args ...any) {
	l.opened[s] = false
	l.note(s, "left out: "+format, args...)
}

// finish returns the notes in the order of the files, with one for each statement that nothing took.
func (l *ledger) finish() []Note {
	notes := []Note{}
	var visit func(s *statement, alone bool)
	visit = func(s *statement, alone bool) {
		if alone && !l.taken[s] && !l.opened[s] && !isOurWay(s) {
			l.note(s, "%s", adviceOn(s))
		}
		for _, advice := range l.advice[s] {
			notes = append(notes, Note{s.File, s.Line, l.title(s), advice})
		}
		for _, inner := range slices.Concat(s.Blocks...) {
			visit(inner, l.opened[s])
		}
	}
	visit(l.top, false)
	return notes
}

// namedKinds are the statements whose second word says which one it is, and is no secret.
var namedKinds = strings.Fields("zone view acl key tls http server primaries masters grant deny ! dnssec-policy")

func (l *ledger) title(s *statement) string {
	switch {
	case s == l.top:
		return "options"
	case len(s.Words) > 1 && slices.Contains(namedKinds, s.Keyword(0)):
		return fmt.Sprintf("%s %.255s", s.Word(0), s.Word(1))
	}
	return fmt.Sprintf("%.60s", s.Word(0))
}
