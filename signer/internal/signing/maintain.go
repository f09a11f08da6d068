package signing

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

const (
	// maxMaintainPause is how long work that another signer starts can go unnoticed.
	maxMaintainPause = 10 * time.Minute
	// maxRenewals is how many RRsets one change signs again, so that no other
	// edit waits long behind it. So many ordinary ones stay below [httpapi.LargeChange],
	// from which a change takes several more round trips.
	maxRenewals = 350
)

// Maintain does the work of Signer.Maintain.
func (s *Service) Maintain(ctx context.Context, origin string) (next time.Time, err error) {
	next = s.Now().Add(maxMaintainPause)
	t, err := s.Finder.FindZone(ctx, origin)
	if err != nil {
		return next, err
	}
	z, err := s.readStanding(ctx, t)
	if err == nil && z.standby != nil && z.standby.Due(s.Now()) {
		if err = s.startStandby(ctx, t); err == nil {
			z, err = s.readStanding(ctx, t)
		}
	}
	if err == nil && z.hasWork(s.Now()) {
		z, err = s.maintain(ctx, t, z)
	}
	if err == nil && z.state != nil && z.next().Before(next) {
		next = z.next()
	}
	return next, err
}

// A standing is what a zone's notes say of its signing. The state is nil unless its owner signs it.
type standing struct {
	state    *dnssec.State
	validity rrset.Validity
	standby  *dnssec.Standby
}

func standingSpans(origin string) []keyspace.Span {
	return append(dnssec.NoteSpans(), zoneedit.SOASpan(origin))
}

func (s *Service) readStanding(ctx context.Context, t commit.Target) (z standing, _ error) {
	current, err := s.Client.Read(ctx, t.ID, commit.Linearizable, standingSpans(t.Name)...)
	if err != nil {
		return z, err
	}
	if z.state, err = dnssec.ReadState(current.Tree()); err != nil {
		return z, err
	} else if z.state == nil {
		z.standby, err = dnssec.ReadStandby(current.Tree())
		return z, err
	}
	z.validity, err = rrset.ReadValidity(current.Tree(), t.Name, s.Now())
	return z, err
}

func (z standing) next() time.Time { return z.state.Next(z.validity.Expiry) }

// ahead reports whether a clock that is ahead has signed the zone, or set one of its timers.
func (z standing) ahead(now time.Time) bool {
	return z.validity.Premature(now) || z.state.HasWaitAhead(now)
}

func (z standing) hasWork(now time.Time) bool {
	return z.state != nil && (!now.Before(z.next()) || z.ahead(now) || z.state.AwaitsSigning())
}

// maintain does what work it safely can, and returns how the zone then stands.
func (s *Service) maintain(ctx context.Context, t commit.Target, z standing) (standing, error) {
	c := s.clocks(ctx)
	// Another signer may turn signing off at any step.
	if err := s.work(ctx, t, z, c); err != nil && !errors.Is(err, ErrUnsigned) {
		return z, err
	}
	z, err := s.readStanding(ctx, t)
	if err != nil || !z.hasWork(c.own) || c.unknown != nil && !z.ahead(c.own) {
		return z, err
	}
	return z, c.explain(t.Name)
}

func (s *Service) work(ctx context.Context, t commit.Target, z standing, c clocks) error {
	if z.state.Ended(c.earliest()) {
		return s.endSigning(ctx, t, c.earliest())
	}
	err := s.revise(ctx, t, nil, func(r *revision) error {
		if r.clocks.unknown == nil {
			r.state.RestartWaits(r.clocks.latest())
		}
		z.state = r.state
		return r.state.Advance(r.Step)
	})
	expiring := !c.own.Before(dnssec.RenewalDue(z.validity.Expiry))
	premature := c.unknown == nil && z.validity.Premature(c.root)
	if err != nil || !expiring && !premature && !z.state.AwaitsSigning() {
		return err
	}
	return s.renew(ctx, t, dnssec.Renewal{ValidBy: c.validBy()})
}

// Resign does the work of Signer.Resign.
func (s *Service) Resign(ctx context.Context, origin string) error {
	t, err := s.Finder.FindZone(ctx, origin)
	if err != nil {
		return err
	}
	return s.renew(ctx, t, dnssec.Renewal{All: true})
}

// renew reads a whole zone once to find what is stale. Other edits go on between
// its changes, and can only make signatures that are not.
func (s *Service) renew(ctx context.Context, t commit.Target, r dnssec.Renewal) error {
	whole, err := s.Client.Read(ctx, t.ID, commit.Linearizable, dnssec.WholeSpans()...)
	if err != nil {
		return err
	}
	state, err := dnssec.ReadState(whole.Tree())
	if err != nil {
		return err
	} else if state == nil {
		return unsigned(t.Name)
	}
	before, err := rrset.ReadValidity(whole.Tree(), t.Name, s.Now())
	if err != nil {
		return err
	}
	stale, expiry, err := state.Stale(t.Name, whole.Tree(), r, s.Now())
	if err != nil {
		return err
	}
	batch := maxRenewals
	if state.ZONEMD { // each change reads and hashes all the zone
		batch = max(batch, len(stale))
	}
	for keys := range slices.Chunk(stale, batch) {
		if err := s.revise(ctx, t, keys, func(*revision) error { return nil }); err != nil {
			return err
		}
	}
	if state.AwaitsSigning() {
		err := s.revise(ctx, t, nil, func(r *revision) error {
			r.state.Resigned(state, r.Step)
			return nil
		})
		if err != nil {
			return err
		}
	}
	_, err = s.Committer.Commit(ctx, t, standingSpans(t.Name), func(current *keyspace.State) ([]keyspace.Edit, error) {
		if note, err := dnssec.Note(current.Tree()); note == nil {
			return nil, err
		}
		after, err := rrset.ReadValidity(current.Tree(), t.Name, s.Now())
		return renewedNotes(r, before, after, expiry), err
	})
	return err
}

// renewedNotes returns the notes that follow a renewal. Those that a wrong clock has made
// worse since it began stay as they are, and lead to another.
func renewedNotes(r dnssec.Renewal, before, after rrset.Validity, expiry time.Time) (edits []keyspace.Edit) {
	if !after.Expiry.Before(before.Expiry) || !after.Expiry.Before(expiry) {
		edits = append(edits, rrset.NoteExpiry(expiry))
	}
	if (r.All || !r.ValidBy.IsZero()) && !after.Inception.After(before.Inception) {
		edits = append(edits, rrset.NoteInception(time.Time{}))
	}
	return edits
}

// endSigning strips a zone, unless its owner has just thought better of it.
func (s *Service) endSigning(ctx context.Context, t commit.Target, now time.Time) error {
	_, err := s.Committer.Commit(ctx, t, dnssec.WholeSpans(), func(current *keyspace.State) ([]keyspace.Edit, error) {
		if state, err := dnssec.ReadState(current.Tree()); state == nil || !state.Ended(now) {
			return nil, err
		}
		return stripEdits(t.Name, current.Tree())
	})
	return err
}
