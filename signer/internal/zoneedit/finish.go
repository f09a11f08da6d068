package zoneedit

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/aliasedit"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/report"
)

// A Finisher completes edits, and keeps the DNSSEC keys that it has unsealed for them.
// It is safe for concurrent use.
type Finisher struct {
	Now func() time.Time // the clock of DNSSEC
	// RootNow, unless it is nil, gives a second opinion on the time.
	RootNow func(context.Context) (time.Time, error)
	// Resolving, unless it is nil, reports whether a signer would resolve a zone's ALIAS records.
	Resolving func(origin string) bool

	opened sync.Map // keyspace.ID to the *dnssec.Zone that last signed it
}

// Commit finishes and commits the edit that change returns, of which it fills in
// the origin, tree and head. After a conflict it calls change again.
func (fi *Finisher) Commit(
	ctx context.Context, c *commit.Committer, t commit.Target, spans []keyspace.Span,
	change func(keyspace.Tree) (Edit, error),
) (report.Result, error) {
	var finished Finished
	result, err := c.Commit(ctx, t, spans, func(state *keyspace.State) ([]keyspace.Edit, error) {
		z, err := change(state.Tree())
		if err != nil {
			return nil, err
		}
		z.Origin = t.Name
		z.Tree, z.Head = state.Tree(), state.Head()
		finished, err = fi.Finish(t, z)
		finished.Warnings = append(z.Warnings, finished.Warnings...)
		return finished.Edits, err
	})
	if err != nil {
		return report.Result{}, err
	}
	return finished.Describe(result), nil
}

// Finish advances the serial and, if the owner signs the zone, signs what the
// edit touches. For that it may need more of a partial tree, and then returns an
// error on which [commit.Committer.Commit] reads that and runs its editor again.
func (fi *Finisher) Finish(t commit.Target, z Edit) (Finished, error) {
	z.Resolving = fi.Resolving
	f, err := z.Plan()
	if err == nil {
		f, err = z.WarnOfValidity(f, fi.Now())
	}
	if err == nil && f.Signing != SigningOff && len(f.Edits) > 0 {
		f.Edits, err = fi.sign(t, z, f)
	}
	if err == nil {
		f, err = f.withAliasNotes()
	}
	if errors.Is(err, keyspace.ErrPruned) {
		return Finished{}, z.needsMore(err)
	}
	return f, err
}

func (z Edit) needsMore(cause error) error {
	spans := aliasedit.Spans(z.Origin, z.Tree, z.Edits)
	if z.Start != nil {
		return &commit.ReadMoreError{Cause: cause, Spans: append(spans, dnssec.WholeSpans()...)}
	}
	return &commit.ReadMoreError{Cause: cause, Spans: append(spans, dnssec.Spans(z.Origin, z.Tree, z.Edits)...)}
}

// sign returns planned edits with their signatures.
func (fi *Finisher) sign(t commit.Target, z Edit, f Finished) ([]keyspace.Edit, error) {
	var zone *dnssec.Zone
	var err error
	if f.Signing == SigningStarts {
		zone, err = fi.makeKeys(t, z, f.Edits)
	} else {
		zone, err = fi.openKeys(t, z.Tree)
	}
	if err != nil {
		return nil, err
	}
	return zone.Sign(z.Tree, f.Edits, nil, fi.Now())
}

// makeKeys makes the first keys of a zone, whose edits include its SOA.
func (fi *Finisher) makeKeys(t commit.Target, z Edit, edits []keyspace.Edit) (*dnssec.Zone, error) {
	at := slices.IndexFunc(edits, func(e keyspace.Edit) bool {
		return e.Key[0] == rrset.ClassData && dnssec.TypeOf(e.Key) == dns.TypeSOA
	})
	soa, _ := rrset.Parse(dns.TypeSOA, edits[at].Value)
	secret, err := t.SecretAfter(z.Head)
	if err != nil {
		return nil, err
	}
	now := fi.Now().UTC()
	state, err := dnssec.NewState(uint8(cmp.Or(*z.Start, ECDSAP256)), soa.TTL, secret, now)
	if err != nil {
		return nil, err
	}
	timers, _ := ParseSOA(edits[at].Value)
	state.Settings = z.Settings
	state.WithholdCDS(now, now.Add(timers.Propagation()))
	return dnssec.Open(t.Name, state, secret)
}

// openKeys returns a signed zone's keys, which stay open while its state stands.
func (fi *Finisher) openKeys(t commit.Target, tree keyspace.Tree) (*dnssec.Zone, error) {
	note, err := dnssec.Note(tree)
	if err != nil {
		return nil, err
	}
	if last, ok := fi.opened.Load(t.ID); ok && last.(*dnssec.Zone).Is(note) {
		return last.(*dnssec.Zone), nil
	}
	state, err := dnssec.ReadState(tree)
	if err != nil {
		return nil, err
	}
	zone, err := t.Open(state)
	if err == nil {
		fi.opened.Store(t.ID, zone)
	}
	return zone, err
}
