package overlay

import "errors"

// The outcomes of a request, other than success and a [Refusal].
var (
	// ErrUnavailable means that a read could not be answered at its level in
	// time, or that an update never reached the proxy that would commit it.
	ErrUnavailable = errors.New("the tree did not answer in time")
	// ErrBusy means that too many requests are waiting. Nothing was applied.
	ErrBusy = errors.New("too many requests are waiting")
	// ErrUnknown means that an update may or may not take effect.
	ErrUnknown = errors.New("the outcome of the update is unknown")
	// ErrStorage means that the root could not write an update. It is not in
	// effect, though a root that restarts at once may find it on its disk.
	ErrStorage = errors.New("the root could not write to its disk")
	// ErrApplied means that this very update was committed before. It promises
	// all that success does. Apply may return it too.
	ErrApplied = errors.New("the update is already applied")
)

// A Refusal is the error for an update that [Type.Apply] or [Config.Admit]
// refused. If they return a *Refusal, its Code reaches the writer; any other
// error arrives as text under code 0.
type Refusal struct {
	Code   uint8
	Reason string
}

func (r *Refusal) Error() string { return r.Reason }

// The codes of the refusals that the overlay makes itself.
const (
	// RefusedNeed says that a version which must come first is not committed.
	RefusedNeed = 255 - iota
	// RefusedRequest says that the request can never succeed as it is.
	RefusedRequest
)

var (
	errAlone = &Refusal{RefusedRequest,
		"the update is part of a transaction or follows other versions, and cannot be committed by itself"}
	errTwice       = &Refusal{RefusedRequest, "the request names one object twice"}
	errHostCommits = &Refusal{RefusedRequest,
		"one of them commits its updates at its host (durability=local), where the root cannot order them"}
	errOldPath = &Refusal{RefusedRequest,
		"a proxy on the way to the root is of an earlier release, which cannot carry this request: upgrade it"}
)

// Reasons to drop a link.
var (
	errGap         = errors.New("the neighbour sent updates that skip a version")
	errFork        = errors.New("the neighbour holds another history for the same version")
	errCycle       = errors.New("the parent's path to the root leads through this proxy")
	errRoot        = errors.New("the root cannot have a parent")
	errUncommitted = errors.New("the child sent a version that the root has not committed")
	errProtocol    = errors.New("the neighbour sent a message out of turn")
)
