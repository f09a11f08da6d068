// Package reload tells the operator how a reload went, alike for `loko serve` and `loko signer`.
package reload

import (
	"log/slog"
	"strings"
)

// A Report logs the course of one reload.
type Report struct {
	Log *slog.Logger

	faults  int
	restart []string
}

// Fault logs what became of something that is at fault, unless err is nil.
func (r *Report) Fault(outcome string, err error) {
	if err != nil {
		r.faults++
		r.Log.Error(outcome, "error", err)
	}
}

// NeedsRestart names the settings that have changed to no effect. That is no fault.
func (r *Report) NeedsRestart(settings []string) {
	r.restart = settings
	for _, name := range settings {
		r.Log.Warn("a changed setting needs a restart", "setting", name)
	}
}

// Failed reports whether there was a fault.
func (r *Report) Failed() bool { return r.faults > 0 }

// End logs the reload's last line.
func (r *Report) End() {
	log := r.Log
	if len(r.restart) > 0 {
		log = log.With("needs_restart", strings.Join(r.restart, ","))
	}
	if r.Failed() {
		log.Error("reload failed; what was at fault stays as it was", "faults", r.faults)
	} else {
		log.Info("reloaded")
	}
}
