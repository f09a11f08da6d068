// Package doctest reads the manual for the tests that hold it to the program.
package doctest

import (
	"os"
	"strings"
	"testing"
)

// A Page is a Markdown file, with its fenced code set apart.
type Page struct {
	Prose  string
	Blocks []Block
}

// A Block is fenced code.
type Block struct {
	Language, Text string
}

// A Line is one command of a shell script. Either part may be empty.
type Line struct {
	Command, Comment string
}

// Read reads a page.
func Read(t testing.TB, path string) Page {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	parts := strings.Split(string(text), "\n```")
	if len(parts)%2 == 0 {
		t.Fatalf("%s: a code block is not closed", path)
	}
	var page Page
	for i, part := range parts {
		if i%2 == 0 {
			page.Prose += part
			continue
		}
		language, code, _ := strings.Cut(part, "\n")
		page.Blocks = append(page.Blocks, Block{language, code})
	}
	return page
}

// Lines splits a script into commands, joining those that a backslash continues.
func Lines(script string) []Line {
	var lines []Line
	for line := range strings.Lines(strings.ReplaceAll(script, "\\\n", " ")) {
		command, comment, _ := strings.Cut(" "+line, " # ")
		lines = append(lines, Line{strings.TrimSpace(command), strings.TrimSpace(comment)})
	}
	return lines
}
