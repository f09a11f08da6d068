package zonefile

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// A Problem is an error or a warning about a place in a file.
type Problem struct {
	File    string `json:"file"`
	Line    int    `json:"line,omitempty"` // 0 if it concerns the whole file
	Message string `json:"message"`
}

// String returns the problem as "file:line: message", safe for a terminal.
func (p Problem) String() string {
	if p.Line == 0 {
		return printable(p.File + ": " + p.Message)
	}
	return printable(fmt.Sprintf("%s:%d: %s", p.File, p.Line, p.Message))
}

// An Error lists the reasons why a zone file was refused, by file and line.
type Error struct {
	Problems []Problem
}

// Error returns one problem a line.
func (e *Error) Error() string {
	lines := make([]string, len(e.Problems))
	for i, p := range e.Problems {
		lines[i] = p.String()
	}
	return strings.Join(lines, "\n")
}

// A position is a line of one of a report's files. The zero position stands
// for the whole zone. It holds no pointer, since every record has one.
type position struct{ file, line int32 }

type finding struct {
	at      position
	message string
}

// A report collects the problems of one zone.
type report struct {
	files            []string
	errors, warnings []finding
	unlisted         int             // warnings beyond maxProblems
	said             map[string]bool // by warnOnce
	stopped          bool            // the rest of the input is not looked at
	overLimit        bool            // because the zone as a whole is too large
	// strict makes errors of what BIND would refuse, and refusals counts those.
	strict   bool
	refusals int
}

func newReport(path string) *report {
	return &report{files: []string{path}, said: map[string]bool{}}
}

func (r *report) fail(at position, err error) {
	switch {
	case r.stopped:
	case len(r.errors) == maxProblems:
		message := fmt.Sprintf("stopped after %d errors: fix those and try again", maxProblems)
		r.errors = append(r.errors, finding{at, message})
		r.stopped = true
	default:
		r.errors = append(r.errors, finding{at, err.Error()})
	}
}

// stop reports a limit on the whole zone, past which nothing is read.
func (r *report) stop(at position, err error) {
	r.fail(at, err)
	r.stopped, r.overLimit = true, true
}

func (r *report) warn(at position, format string, args ...any) {
	if len(r.warnings) >= maxProblems && at.line > 0 {
		r.unlisted++
		return
	}
	r.warnings = append(r.warnings, finding{at, fmt.Sprintf(format, args...)})
}

// warnOnce is for a habit of the whole file. There are few such messages, so
// they are always listed.
func (r *report) warnOnce(at position, message string) {
	if !r.said[message] {
		r.said[message] = true
		r.warnings = append(r.warnings, finding{at, message})
	}
}

// refuse is for what can be served, but what BIND would not load.
func (r *report) refuse(at position, format string, args ...any) {
	if !r.strict {
		r.warn(at, format, args...)
		return
	}
	r.refusals++
	r.fail(at, fmt.Errorf(format, args...))
}

// repair is refuse for a fault that is mended, as the warning says.
func (r *report) repair(at position, fault, warning string) {
	if r.strict {
		r.refuse(at, "%s", fault)
	} else {
		r.warn(at, "%s", warning)
	}
}

// repairOnce is repair for a habit of the whole file.
func (r *report) repairOnce(at position, fault, warning string) {
	if r.strict && !r.said[warning] {
		r.said[warning] = true
		r.refuse(at, "%s", fault)
	}
	r.warnOnce(at, warning)
}

// refer names a position in a message about another one.
func (r *report) refer(to, from position) string {
	switch {
	case to.line == 0:
		return "the records added for the apex"
	case to.file == from.file:
		return fmt.Sprintf("line %d", to.line)
	}
	return fmt.Sprintf("%s:%d", r.files[to.file], to.line)
}

func (r *report) err() error {
	if len(r.errors) == 0 {
		return nil
	}
	return &Error{r.list(r.errors)}
}

func (r *report) allWarnings() []Problem {
	problems := r.list(r.warnings)
	if r.unlisted > 0 {
		message := fmt.Sprintf("%d more warnings are not listed", r.unlisted)
		problems = append(problems, Problem{File: r.files[0], Message: message})
	}
	return problems
}

func (r *report) list(findings []finding) []Problem {
	slices.SortStableFunc(findings, func(a, b finding) int {
		return cmp.Or(cmp.Compare(a.at.file, b.at.file), cmp.Compare(a.at.line, b.at.line))
	})
	var problems []Problem
	for _, f := range findings {
		problems = append(problems, Problem{r.files[f.at.file], int(f.at.line), f.message})
	}
	return problems
}

// excerpt quotes the start of a user's word for a message.
func excerpt(word string) string {
	if runes := []rune(word); len(runes) > maxExcerpt {
		word = string(runes[:maxExcerpt]) + "…"
	}
	return `"` + printable(unquote(word)) + `"`
}

// printable escapes the characters that a terminal would act on or hide.
func printable(s string) string {
	var b strings.Builder
	for _, r := range s {
		if unicode.IsPrint(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}
