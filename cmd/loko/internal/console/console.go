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
	return c.Result(value, func(w io.Writer) { Linef(w, format, args...) })
}

// Rows is Result for a text that is one table.
func (c Console) Rows(value any, rows [][]string) error {
	return c.Result(value, func(w io.Writer) { Table(w, rows) })
}

// Notef tells the user of progress.
func (c Console) Notef(format string, args ...any) {
	Linef(c.Err, format, args...)
}

// Warnf tells the user of something that is allowed but likely a mistake.
func (c Console) Warnf(format string, args ...any) {
	c.Notef("warning: "+format, args...)
}

// Warn is Warnf for any number of ready-made warnings.
func (c Console) Warn(warnings ...string) {
	for _, warning := range warnings {
		c.Warnf("%s", warning)
	}
}

// Confirm tells the user of a consequence, and fails unless they agree to go on.
func (c Console) Confirm(ctx context.Context, consequence string) error {
	if !term.IsTerminal(int(c.In.Fd())) {
		return fmt.Errorf("%s\nnothing was changed, as there is no terminal to ask on: "+
			"add --yes if that is what you want", consequence)
	}
	fmt.Fprintf(c.Err, "%s\nGo on? [y/N] ", Printable(consequence))
	line, err := interruptible(ctx, func() ([]byte, error) { return bufio.NewReader(c.In).ReadBytes('\n') })
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if answer := strings.ToLower(strings.TrimSpace(string(line))); err != nil || answer != "y" && answer != "yes" {
		return errors.New("nothing was changed")
	}
	return nil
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

// Linef writes one line, made [Printable].
func Linef(w io.Writer, format string, args ...any) {
	fmt.Fprintln(w, Printable(fmt.Sprintf(format, args...)))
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
