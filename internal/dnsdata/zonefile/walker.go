package zonefile

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"
)

// A scope is what gives meaning to the names in a file. An included file
// starts with a copy, so its changes end with it (RFC 1035 §5.1).
type scope struct {
	origin string
	owner  string // of the last record, absolute; empty before the first
}

// A walker goes through the entries of a file and of those that it includes.
type walker struct {
	report *report
	// visit is given every entry but $INCLUDE, and returns what is wrong with it.
	visit func(*scope, position, entry) error

	open     []*source // outermost first
	included int
	size     int64 // of all text so far
}

func (w *walker) walk(src *source, s scope) {
	file := int32(len(w.report.files) - 1)
	w.open = append(w.open, src)
	w.size += int64(len(src.text))
	for l := (lexer{text: src.text}); l.more() && !w.report.stopped; {
		e, err := l.next()
		at := position{file, int32(e.line)}
		if err == nil && len(e.words) > 0 {
			w.tidy(at, e)
			if strings.EqualFold(e.words[0], "$INCLUDE") {
				err = w.include(s, at, e.words[1:])
			} else {
				err = w.visit(&s, at, e)
			}
		} else if err == nil && e.pageBreak {
			w.report.refuse(at, pageBreak)
		}
		if err != nil {
			w.report.fail(at, err)
		}
	}
	w.open = w.open[:len(w.open)-1]
}

// tidy deals with what editors and web pages do to text.
func (w *walker) tidy(at position, e entry) {
	if e.oddSpace {
		w.report.repairOnce(at, "the line has a non-breaking or other Unicode space: replace each with a plain space",
			"non-breaking and other Unicode spaces are read as plain spaces")
	}
	w.report.inspectSyntax(at, e)
	if !e.wide {
		return
	}
	for i, word := range e.words {
		if !utf8.ValidString(word) {
			e.words[i] = fromCodePage(word)
			w.report.warn(at, "text that is not UTF-8 is read as Windows-1252, giving %s: "+
				"if that is wrong, save the file as UTF-8", excerpt(e.words[i]))
		}
		if strings.HasPrefix(e.words[i], "“") {
			w.report.warn(at, `curly quotes are kept as text, and do not join words: use " for that`)
		}
	}
}

func (w *walker) include(s scope, at position, args []string) error {
	if len(args) == 0 || len(args) > 2 {
		return errors.New(`$INCLUDE takes a file and perhaps an origin: write it like $INCLUDE "my hosts.inc" lab`)
	}
	if len(w.open) > maxIncludeDepth {
		return fmt.Errorf("$INCLUDE is nested more than %d deep: include the file from higher up", maxIncludeDepth)
	}
	w.included++
	if w.included > maxIncludes {
		w.report.stop(at, fmt.Errorf("a zone may use $INCLUDE %d times: join some of the files", maxIncludes))
		return nil
	}
	if len(args) == 2 {
		var err error
		if s.origin, err = resolveName(args[1], s.origin); err != nil {
			return err
		}
	}
	path, err := w.locate(unquote(args[0]))
	if err != nil {
		return err
	}
	src, err := load(path, maxText-w.size)
	if errors.Is(err, errTextTooLarge) {
		w.report.stop(at, err)
		return nil
	} else if err != nil {
		return err
	}
	if slices.ContainsFunc(w.open, func(o *source) bool { return os.SameFile(o.info, src.info) }) {
		return fmt.Errorf("%s is already being read, so this $INCLUDE makes a loop: remove it", path)
	}
	w.report.files = append(w.report.files, path)
	w.walk(src, s)
	return nil
}

// locate looks beside the including file, then beside those that led to it,
// then in the working folder, which is where BIND looks.
func (w *walker) locate(name string) (string, error) {
	var paths []string
	if locate := w.open[0].locate; locate != nil {
		name = locate(name)
	} else if !filepath.IsAbs(name) {
		for _, src := range slices.Backward(w.open) {
			paths = append(paths, filepath.Join(filepath.Dir(src.path), name))
		}
	}
	paths = append(paths, name)
	for _, path := range paths {
		switch info, err := os.Stat(path); {
		case errors.Is(err, os.ErrPermission):
			return "", err
		case err == nil && !info.Mode().IsRegular():
			return "", fmt.Errorf("%s is not a regular file: name a file of records", path)
		case err == nil:
			return path, nil
		}
	}
	return "", fmt.Errorf("the included file %s does not exist: copy it there, or correct the path", excerpt(paths[0]))
}
