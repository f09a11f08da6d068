package daemon

import (
	"context"
	"log/slog"
	"time"

	"github.com/loko-dns/loko/signer/internal/keyring"
)

// keysPause is how long a changed key file can go unnoticed.
const keysPause = 2 * time.Second

// A keyWatcher takes up changed files of working keys and of TSIG keys, with no signal.
type keyWatcher struct {
	ring       *keyring.Ring
	reloadTSIG func() (changed bool, err error)
	log        *slog.Logger
}

func (w keyWatcher) run(ctx context.Context) {
	workingFault := w.logOnce("a working key's file cannot be read; the keys stay as they were")
	tsigFault := w.logOnce("a TSIG key file cannot be used; the keys stay as they were")
	tick := time.NewTicker(keysPause)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
		case <-ctx.Done():
			return
		}
		workingFault(w.ring.Refresh())
		changed, err := w.reloadTSIG()
		tsigFault(err)
		if changed {
			w.log.Info("the signer took up changed TSIG keys")
		}
	}
}

// logOnce returns a function that logs an error unless the call before had the same.
func (w keyWatcher) logOnce(message string) func(error) {
	var last string
	return func(err error) {
		if err == nil {
			last = ""
		} else if err.Error() != last {
			last = err.Error()
			w.log.Error(message, "error", err)
		}
	}
}
