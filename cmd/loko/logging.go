package main

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/urfave/cli/v2"
)

func logFlags() []cli.Flag {
	return []cli.Flag{
		&cli.GenericFlag{
			Name: "log-level", Value: new(logLevelValue),
			Usage: "log from `LEVEL` up: debug, info, warn or error",
		},
		&cli.GenericFlag{
			Name: "log-format", Value: new(logFormatValue("text")),
			Usage: "write the log in `FORMAT`: text or json",
		},
		&cli.PathFlag{
			Name: "log-file", Usage: "append the log to `FILE`, which SIGHUP reopens",
			DefaultText: "standard error",
		},
	}
}

// A logLevelValue is a [slog.Leveler] that can be set while loggers use it.
type logLevelValue struct{ level slog.LevelVar }

func (v *logLevelValue) Level() slog.Level { return v.level.Level() }

func (v *logLevelValue) String() string { return v.Level().String() }

func (v *logLevelValue) Set(text string) error { return v.level.UnmarshalText([]byte(text)) }

type logFormatValue string

func (v *logFormatValue) String() string { return string(*v) }

func (v *logFormatValue) Set(text string) error {
	if text != "text" && text != "json" {
		return errors.New("use text or json")
	}
	*v = logFormatValue(text)
	return nil
}

// logsJSON is false for a command that keeps no log.
func logsJSON(c *cli.Context) bool { return c.String("log-format") == "json" }

func loggerOf(c *cli.Context) *slog.Logger {
	options := &slog.HandlerOptions{Level: c.Generic("log-level").(*logLevelValue)}
	if !logsJSON(c) {
		return slog.New(slog.NewTextHandler(c.App.ErrWriter, options))
	}
	options.ReplaceAttr = asInText
	return slog.New(slog.NewJSONHandler(c.App.ErrWriter, options))
}

// adoptLog gives the running log the level of a reloaded configuration, which in turn gets its format.
func adoptLog(reloaded, started *cli.Context) error {
	return errors.Join(
		started.Generic("log-level").(*logLevelValue).Set(reloaded.String("log-level")),
		reloaded.Set("log-format", started.String("log-format")),
	)
}

// A warningLog takes a console's warnings, which would break a log in JSON.
type warningLog struct{ log *slog.Logger }

func (w warningLog) Write(line []byte) (int, error) {
	w.log.Warn(strings.TrimPrefix(strings.TrimSpace(string(line)), "warning: "))
	return len(line), nil
}

// asInText has a record type or a duration read as it does in the text log, and
// not as the number behind it.
func asInText(_ []string, a slog.Attr) slog.Attr {
	if s, ok := a.Value.Any().(fmt.Stringer); ok && a.Value.Kind() != slog.KindTime {
		a.Value = slog.StringValue(s.String())
	}
	return a
}
