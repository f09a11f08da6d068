// Package console writes a command's results, progress and warnings, and asks
// its questions.
package console

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"

	"golang.org/x/term"
)

// ErrNoTerminal means that a question could not be asked.
var ErrNoTerminal = errors.New("there is no terminal to ask on")

// A Console is a command's three streams.
type Console struct {
	In       *os.File
	Out, Err io.Writer
	JSON     bool // results are for a program
}

// Result prints value as JSON, if that was asked for, and otherwise whatever
// text writes. It reports a failed write, so that a full disk fails the command.
func (c Console) Result(value any, text func(io.Writer)) error {
	if c.JSON {
		encoder := json.NewEncoder(c.Out)
		encoder.SetIndent("", "  ")
		encoder.SetEscapeHTML(false)
		return encoder.Encode(value)
	}
	w := bufio.NewWriter(c.Out)
	text(w)
	return w.Flush()
}

// Line is Result for a text of one line.
func (c Console) Line(value any, format string, args ...any) error {
	return c.Result(value, func(w io.Writer) { fmt.Fprintln(w, Printable(fmt.Sprintf(format, args...))) })
}

// Notef tells the user of progress.
func (c Console) Notef(format string, args ...any) {
	fmt.Fprintln(c.Err, Printable(fmt.Sprintf(format, args...)))
}

// Warnf tells the user of something that is allowed but likely a mistake.
func (c Console) Warnf(format string, args ...any) {
	c.Notef("warning: "+format, args...)
}

// Confirm tells the user of a consequence, and asks whether to go on.
func (c Console) Confirm(ctx context.Context, consequence string) (bool, error) {
	if !term.IsTerminal(int(c.In.Fd())) {
		return false, ErrNoTerminal
	}
	fmt.Fprintf(c.Err, "%s\nGo on? [y/N] ", Printable(consequence))
	line, err := interruptible(ctx, func() ([]byte, error) { return bufio.NewReader(c.In).ReadBytes('\n') })
	if errors.Is(err, io.EOF) {
		return false, nil
	}
	answer := strings.ToLower(strings.TrimSpace(string(line)))
	return answer == "y" || answer == "yes", err
}

// interruptible leaves a read behind if ctx ends, as nothing can cancel it.
func interruptible(ctx context.Context, read func() ([]byte, error)) ([]byte, error) {
	var data []byte
	done := make(chan error, 1)
	go func() {
		var err error
		data, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return data, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Interactive reports whether results go to a terminal.
func (c Console) Interactive() bool {
	f, ok := c.Out.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// Table writes rows in aligned columns.
func Table(w io.Writer, rows [][]string) {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = Printable(cell)
		}
		fmt.Fprintln(table, strings.TrimRight(strings.Join(cells, "\t"), "\t"))
	}
	table.Flush()
}
