package engine

import (
	"iter"
	"time"

	"github.com/loko-dns/loko/internal/plan/forecast"
	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// A node is an [overlay.Node] of keyspaces. It is an interface for the compiler's sake:
// with the generic type in a field, every package that imports this one would compile
// all of package overlay again, at several seconds each.
type node interface {
	shape.Node
	forecast.Node

	Restore(overlay.ID, *keyspace.State, []overlay.Step[update])
	Advance(now time.Duration)
	Flush() overlay.Output[*keyspace.State, update]
	Written(error)

	Lead(term uint32, wait time.Duration)
	Recover(wait time.Duration)
	LimitLease(confirmed time.Duration)
	ShortenWait(within time.Duration)
	Resign() (leasesEnd time.Duration)

	Attach(overlay.Link)
	Adopt(overlay.Link)
	Identify(overlay.Link, overlay.ID)
	ExtendTo(link overlay.Link, revision int)
	Receive(overlay.Link, message)
	Disconnect(overlay.Link)
	Detach()
	Leave()

	Read(overlay.Read)
	ReadExcerpt(read overlay.Read, question string)
	ReadAfter(overlay.Read, overlay.Past)
	ReadAll(request uint64, objects []overlay.ID, timeout time.Duration)
	Peek(request uint64, id overlay.ID, bound, timeout time.Duration)
	Served(id overlay.ID, reads int)
	Submit(overlay.Submission[update])
	SubmitAfter(overlay.Submission[update], overlay.Past)
	SubmitAll(overlay.Transaction[update])
	Awaited(id overlay.ID, everywhere bool) []overlay.Link

	Locate(request uint64, id overlay.ID, timeout time.Duration)
	Move(id overlay.ID, to overlay.Link)
	Holdings() iter.Seq2[overlay.ID, overlay.Holding]
	DrainUsage() []overlay.Usage
	Survey() []overlay.Load
}
