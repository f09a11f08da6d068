package status

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/status/health"
	"github.com/loko-dns/loko/loko/internal/status/overview"
)

// A proxy that is changing its parent has no lease for a moment, and is not stale for that.
// Nor has a member stopped voting that is about to hear from a new leader.
const (
	leaseGrace = time.Second
	leasePoll  = 50 * time.Millisecond
)

func (r *Reporter) awaitLease(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, leaseGrace)
	defer cancel()
	for (!r.Engine.Leased() || r.Group.NotVoting() != nil) && ctx.Err() == nil {
		clock.Sleep(ctx, leasePoll)
	}
}

// WithoutSigner returns the keyspaces that have an editor and no signer. Only the root can tell.
func (r *Reporter) WithoutSigner() []keyspace.ID {
	if !r.Engine.Status().Root {
		return nil
	}
	return r.Unattended()
}

// FailingFollows returns the followed zones that no signer keeps current. Only the root can tell.
func (r *Reporter) FailingFollows() []httpapi.Follow {
	if !r.Engine.Status().Root {
		return nil
	}
	return r.Follows()
}

// FailingAliases returns the zones with an ALIAS that no signer keeps resolved. Only the root can tell.
func (r *Reporter) FailingAliases() []httpapi.Follow {
	if !r.Engine.Status().Root {
		return nil
	}
	return r.Aliases()
}

// condition says what is wrong here, in names that the directory shows to anybody.
func (r *Reporter) condition() *httpapi.Condition {
	var c httpapi.Condition
	if err := r.Damage.Err(); err != nil {
		c.Damage = err.Error()
	}
	if err := r.Group.NotVoting(); err != nil {
		c.NotVoting = err.Error()
	}
	if err := r.Disk(); err != nil {
		c.Disk = err.Error()
	}
	directory := r.Directory.State()
	c.Expiring, c.MoreExpiring = firstNamed(health.NearExpiry(overview.Expiries(directory, r.Engine.Held)))
	c.Premature, c.MorePremature = firstNamed(r.Signatures.premature(time.Now()))
	c.FailingFollows, c.MoreFailingFollows = firstNamed(r.FailingFollows())
	c.FailingAliases, c.MoreFailingAliases = firstNamed(r.FailingAliases())
	var unattended []string
	for _, id := range r.WithoutSigner() {
		admission, _, _ := directory.Admission(id) // the directory is whole
		unattended = append(unattended, cmp.Or(admission.Name, id.String()))
	}
	slices.Sort(unattended)
	c.Unattended, c.MoreUnattended = firstNamed(unattended)
	clones := r.Clones()
	c.Clones = clones[:min(len(clones), httpapi.MaxNamed)]
	return &c
}

func firstNamed[T httpapi.Expiry | httpapi.Inception | httpapi.Follow | string](all []T) (first []T, more int) {
	first = all[:min(len(all), httpapi.MaxNamed)]
	return first, len(all) - len(first)
}
