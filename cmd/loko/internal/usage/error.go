// Package usage reads a command line and a configuration file in the ways that
// urfave/cli does not: flags anywhere among the arguments, and a suggestion for
// a word that is nearly right.
package usage

import (
	"fmt"
	"strings"

	"github.com/xrash/smetrics"
)

// minLikeness is the Jaro-Winkler similarity below which a suggestion would
// only confuse.
const minLikeness = 0.78

// An Error is a mistake in how a command was called, as opposed to a failure
// of what it was asked to do.
type Error struct{ error }

func (e *Error) Unwrap() error { return e.error }

// Errorf returns an *Error.
func Errorf(format string, args ...any) error {
	return &Error{fmt.Errorf(format, args...)}
}

// A ConfigError is a failure to start that only the operator can put right, so
// that starting again is of no use.
type ConfigError struct{ error }

func (e *ConfigError) Unwrap() error { return e.error }

// Misconfigured returns a *ConfigError with the same text.
func Misconfigured(err error) error { return &ConfigError{err} }

// suggest returns the end of a sentence that names the choice most like word,
// after prefix, or nothing if none is close.
func suggest(word, prefix string, choices []string) string {
	best, likeness := "", minLikeness
	for _, choice := range choices {
		if l := smetrics.JaroWinkler(strings.ToLower(word), choice, 0.7, 4); l > likeness {
			best, likeness = choice, l
		}
	}
	if best == "" {
		return ""
	}
	return fmt.Sprintf("; did you mean %s%s?", prefix, best)
}
