package httpapi

import (
	"context"

	"github.com/loko-dns/loko/keyspace"
)

// ProgressPath answers with the [Progress] of a change that is being submitted at that
// proxy, or of a transaction that begins with it.
func ProgressPath(history keyspace.Hash) string { return ChangesPath + "/" + history.String() }

// Progress says how far a large change has come on its slowest way. Nothing in it is signed.
// The zero Progress says that the wait is over.
type Progress struct {
	Step Step `json:"step"`
	// Proxy and Name say where the change is going, at [StepProxy].
	Proxy keyspace.ID `json:"proxy,omitzero"`
	Name  string      `json:"name,omitempty"`
	// Done and Total count bytes.
	Done  int64 `json:"done,omitempty"`
	Total int64 `json:"total,omitempty"`
}

// A Step is a part of a large change's way.
type Step string

// The steps.
const (
	StepUpload Step = "upload" // from the client
	StepGroup  Step = "group"  // into the root group's log
	StepProxy  Step = "proxy"  // from one proxy to the next
	StepSave   Step = "save"   // onto the disks
)

// LargeChange is the size from which a change has a [Progress].
const LargeChange = 64 << 10

type progressKey struct{}

// WatchProgress returns a context whose large changes report to watch, as well as to any
// earlier watcher. It is called on any goroutine, and must not wait.
func WatchProgress(ctx context.Context, watch func(Progress)) context.Context {
	return context.WithValue(ctx, progressKey{}, func(p Progress) {
		watch(p)
		ReportProgress(ctx, p)
	})
}

// ReportProgress tells a context's watchers, if it has any.
func ReportProgress(ctx context.Context, p Progress) {
	if watch, ok := ctx.Value(progressKey{}).(func(Progress)); ok {
		watch(p)
	}
}
