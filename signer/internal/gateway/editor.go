package gateway

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/edit/grant"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/edits"
)

// maxRebuilds is how often an edit is built again because another came between.
const maxRebuilds = 16

// An Editor has signed in, for the length of one request.
type Editor struct {
	gateway *Gateway
	key     edit.Key
}

// Name returns the editor's name.
func (e *Editor) Name() string { return e.key.Name }

// Zones returns the zones in which the editor has a grant, in order of origin.
func (e *Editor) Zones(ctx context.Context) ([]Listing, error) {
	all, err := e.gateway.scan(ctx)
	if err != nil {
		return nil, err
	}
	return all.zonesOf(e.key), nil
}

// A Zone is one whole version of a zone, which the editor may read all of.
type Zone struct {
	Origin string
	State  *keyspace.State
	Grant  grant.Editor

	editor *Editor
}

// Signed reports whether the zone has DNSSEC signatures, whoever made them.
func (z *Zone) Signed() bool { return soaOf(z.Origin, z.State).Signed }

// Open returns the present version of the zone with an absolute name. The error wraps
// [client.ErrNoZone] if the tree has none, and [edit.ErrNotGranted] if the editor has no grant there.
func (e *Editor) Open(ctx context.Context, origin string) (*Zone, error) {
	zone, err := e.gateway.Client.Zone(ctx, origin, fresh)
	if err != nil {
		return nil, err
	}
	return e.open(ctx, zone)
}

// OpenFor is [Editor.Open] for the zone that would hold an RRset.
func (e *Editor) OpenFor(ctx context.Context, name string, rrtype uint16) (*Zone, error) {
	zone, err := e.gateway.Client.FindZone(ctx, name, rrtype, fresh)
	if err != nil {
		return nil, err
	}
	return e.open(ctx, zone)
}

func (e *Editor) open(ctx context.Context, zone client.Zone) (*Zone, error) {
	g := e.gateway
	_, err := g.Finder.Own(ctx, zone.Origin, zone.Keyspace, zone.Directory)
	if isForeign(err) {
		return nil, fmt.Errorf("%w: this signer has no key for zone %s", edit.ErrNotGranted, zone.Origin)
	} else if err != nil {
		return nil, err
	}
	// This comes first, so that nobody has a zone loaded in which they have no say.
	if err := g.checkGrant(ctx, zone.Keyspace, e.key); err != nil {
		return nil, fmt.Errorf("%s: %w", zone.Origin, err)
	}
	z := &Zone{Origin: zone.Origin, editor: e}
	return z, z.load(ctx, zone.Keyspace)
}

func (z *Zone) load(ctx context.Context, id keyspace.ID) (err error) {
	key := z.editor.key
	if z.State, err = z.editor.gateway.Zones.Current(ctx, id); err != nil {
		return err
	}
	z.Grant, err = grant.Authenticate(z.State.Tree(), key.Name, key.Public(), time.Now())
	return err
}

// Change makes one edit, whole or not at all, and returns once every edge has it. Build runs
// again, and z moves to a later version, if the edit's conditions held and then ceased to.
// An edit that would change nothing leaves no version.
//
// The error wraps [edit.ErrNotGranted], [edit.ErrPrecondition] or [edit.ErrInvalid] if the
// edit is at fault. One from build is returned as it is.
func (z *Zone) Change(ctx context.Context, build edits.Builder) (edit.Verdict, error) {
	for rebuilds := 0; ; rebuilds++ {
		began := time.Now()
		signed, needed, err := z.prepare(build)
		if err != nil {
			return edit.Verdict{}, err
		}
		if !needed {
			unchanged := edit.Verdict{Version: z.State.Version(), Serial: edits.SerialOf(z.Origin, z.State)}
			// Whoever made this change before may still be waiting for some edge.
			return unchanged, z.editor.gateway.Client.Settle(ctx, z.State.ID())
		}
		j := &edits.Judgement{Tree: z.editor.key.Tree, Signed: signed}
		if err := z.editor.gateway.Judge(z.Origin, j); err != nil {
			return edit.Verdict{}, err
		}
		if !errors.Is(j.Verdict.Err, edit.ErrPrecondition) || rebuilds == maxRebuilds {
			return j.Verdict, blameEdit(j.Verdict.Err)
		}
		if err := commit.Backoff(ctx, time.Since(began), rebuilds); err != nil {
			return edit.Verdict{}, err
		}
		if err := z.load(ctx, z.State.ID()); err != nil {
			return edit.Verdict{}, err
		}
	}
}

// prepare signs an edit and judges it on a draft, since a mistake that the signer judges leaves a version.
func (z *Zone) prepare(build edits.Builder) (_ *edit.Signed, needed bool, _ error) {
	d := draft.New(z.Origin, z.State.Tree())
	e, err := build(d)
	if err != nil {
		return nil, false, err
	}
	key, now := z.editor.key, time.Now()
	signed, err := key.Sign(z.State.ID(), e, now.Add(edit.Lifetime))
	if err != nil {
		return nil, false, blameEdit(err)
	}
	trial := &edits.Judgement{Tree: key.Tree, Signed: signed}
	trial.Run(z.State, d, now)
	return signed, trial.Verdict.Changed, blameEdit(trial.Verdict.Err)
}

// blameEdit gives a refusal that has no other kind the kind [edit.ErrInvalid].
func blameEdit(err error) error {
	for _, kind := range []error{nil, edit.ErrNotGranted, edit.ErrPrecondition, edit.ErrTooMany, edit.ErrInvalid} {
		if errors.Is(err, kind) {
			return err
		}
	}
	return fmt.Errorf("%w: %w", edit.ErrInvalid, err)
}
