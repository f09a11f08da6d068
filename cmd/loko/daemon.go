package main

import (
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/logfile"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
)

// A daemon is the signals and the log file of a command that runs until it is stopped.
type daemon struct {
	hangups chan os.Signal
	// reopened signals each SIGHUP to whatever else has files to reopen.
	reopened chan struct{}
	// reloads signals it after that. Those that come while one waits there make one reload.
	reloads chan struct{}
	file    *logfile.File // nil while the log goes to standard error
	stop    chan struct{}
}

// newDaemon keeps SIGHUP from ending the process, from now until it exits. It
// does the same for SIGPIPE, which comes when the reader of the log has gone.
func newDaemon() *daemon {
	d := &daemon{
		hangups:  make(chan os.Signal, 1),
		reopened: make(chan struct{}, 1),
		reloads:  make(chan struct{}, 1),
		stop:     make(chan struct{}),
	}
	signal.Notify(d.hangups, syscall.SIGHUP)
	signal.Ignore(syscall.SIGPIPE)
	return d
}

// openLog sends all that the command logs to --log-file, if that is given, and
// starts to act on SIGHUP. A dry run only checks the file.
func (d *daemon) openLog(c *cli.Context) (err error) {
	switch path := c.Path("log-file"); {
	case path == "":
	case c.Bool("dry-run"):
		err = logfile.Check(path)
	default:
		d.file, err = logfile.Open(path)
	}
	if err != nil {
		return usage.Errorf("--log-file: %w", err)
	}
	if d.file != nil {
		c.App.ErrWriter = d.file
	}
	// Libraries such as quic-go warn through package log.
	slog.SetLogLoggerLevel(slog.LevelWarn)
	slog.SetDefault(loggerOf(c))
	go d.reopenOnHangup(loggerOf(c))
	return nil
}

func (d *daemon) reopenOnHangup(log *slog.Logger) {
	for {
		select {
		case <-d.hangups:
		case <-d.stop:
			return
		}
		if d.file != nil {
			if err := d.file.Reopen(); err != nil {
				log.Error("the log stays in its old file", "error", err)
			}
		}
		log.Info("got SIGHUP")
		for _, listener := range []chan struct{}{d.reopened, d.reloads} {
			select {
			case listener <- struct{}{}:
			default:
			}
		}
	}
}

// close ends the log. A log file gets the error that ends the command, as
// standard error will.
func (d *daemon) close(c *cli.Context, failure error) {
	close(d.stop)
	if d.file == nil {
		return
	}
	if failure != nil {
		loggerOf(c).Error("exiting", "error", failure)
	}
	d.file.Close()
}
