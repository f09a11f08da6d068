package main

import (
	"errors"
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/home"
	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/overlay"
)

const connectPause = 500 * time.Millisecond

// awaitProxy is [connectSigner] for a daemon, which may start before its proxy does.
func awaitProxy(c *cli.Context) (owner, error) {
	if _, err := openKeys(c); err != nil { // which no wait would mend
		return owner{}, err
	}
	// A daemon's terminal holds its log, and no line of progress.
	unwatched := c.Context
	defer func() { c.Context = unwatched }()
	for logged := false; ; logged = true {
		s, err := connectSigner(c)
		if !isDown(err) || c.Err() != nil {
			return s, err
		}
		if !logged {
			loggerOf(c).Warn("the signer waits for its proxy", "error", err)
		}
		clock.Sleep(c.Context, connectPause)
	}
}

func isDown(err error) bool {
	if tlsAdvice(err) != "" {
		return false
	}
	passing := []error{
		home.ErrNoServer, client.ErrUnreachable, httpapi.ErrNotReady, overlay.ErrUnavailable, overlay.ErrBusy,
	}
	return slices.ContainsFunc(passing, func(cause error) bool { return errors.Is(err, cause) })
}
