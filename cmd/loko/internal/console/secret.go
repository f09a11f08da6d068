package console

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/term"
)

// ErrNoTerminal means that a question cannot be asked.
var ErrNoTerminal = errors.New("there is no terminal to ask on")

// AskSecret reads a line from the terminal, and does not show it.
func (c Console) AskSecret(ctx context.Context, prompt string) (string, error) {
	terminal := int(c.In.Fd())
	before, err := term.GetState(terminal)
	if err != nil {
		return "", ErrNoTerminal
	}
	fmt.Fprintf(c.Err, "%s: ", prompt)
	line, err := interruptible(ctx, func() ([]byte, error) { return term.ReadPassword(terminal) })
	fmt.Fprintln(c.Err)
	return string(line), errors.Join(err, term.Restore(terminal, before)) // Ctrl-C would leave the echo off
}
