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

// Confirm asks a question whose answer is yes or no.
func (c Console) Confirm(ctx context.Context, question string) (bool, error) {
	if !term.IsTerminal(int(c.In.Fd())) {
		return false, ErrNoTerminal
	}
	fmt.Fprintf(c.Err, "%s [y/N] ", Printable(question))
	answers := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(c.In).ReadString('\n') // The end of input means no.
		answers <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case answer := <-answers:
		return answer == "y" || answer == "yes", nil
	case <-ctx.Done():
		return false, ctx.Err()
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
