package gateway

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/edit/grant"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/apply"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/report"
)

// An editor with a grant in maxZones zones can create no more.
const maxZones = 100

// undoTimeout bounds the check that follows a creation, which outlives its request.
const undoTimeout = time.Minute

// ErrZoneExists means that the tree serves the zone already.
var ErrZoneExists = errors.New("the zone exists")

// Create makes a zone of some RRsets, or nothing, if the editor could delegate its canonical name.
// The zone takes the editor's grant and the policy from its parent, the closest zone above it.
// Errors are as for [Zone.Change], or [ErrZoneExists].
func (e *Editor) Create(ctx context.Context, origin string, ops []edit.Op) (*Zone, error) {
	g := e.gateway
	g.creating.Lock()
	defer g.creating.Unlock()
	parent, err := e.openParent(ctx, origin)
	if err != nil {
		return nil, err
	}
	target, err := e.newTarget(ctx, origin)
	if err != nil {
		return nil, err
	}
	version, err := e.checkUnused(ctx, target)
	if err != nil {
		return nil, err
	}
	file, err := parent.child(origin, target.ID, ops)
	if err != nil {
		return nil, err
	}
	// Applying admits the keyspace first, which a refusal must not leave behind.
	if _, err := g.Files.Plan(ctx, file); err != nil {
		return nil, err
	}
	files := *g.Files
	files.Committer = files.Committer.As(author.Credit{Author: author.Author{Kind: author.Editor, Name: e.Name()}})
	_, err = files.Apply(ctx, apply.Options{Approve: func(_ *apply.File, plan report.Result) error {
		if !plan.Created || plan.Version != version { // somebody else came first
			return ErrZoneExists
		}
		return nil
	}}, file)
	if errors.Is(err, ErrZoneExists) {
		return nil, err
	}
	if err := errors.Join(err, e.revokeIfRemoved(parent, target)); err != nil {
		return nil, err
	}
	return e.Open(ctx, origin)
}

func (e *Editor) cannotCreate(origin, why string) error {
	return fmt.Errorf("%w: editor %s cannot create zone %s, since %s: "+
		"ask the owner to `loko apply` a file with its SOA and NS records, and then to run `loko editor set %[2]s`",
		edit.ErrNotGranted, e.Name(), origin, why)
}

// openParent returns the closest zone above a new one, if the grant there allows the new one.
func (e *Editor) openParent(ctx context.Context, origin string) (*Zone, error) {
	g := e.gateway
	closest, err := g.Client.FindZone(ctx, origin, dns.TypeSOA, commit.Linearizable)
	switch {
	case errors.Is(err, client.ErrNoZone):
		return nil, e.cannotCreate(origin, "no zone is above it")
	case err != nil:
		return nil, err
	case closest.Origin == origin:
		return nil, ErrZoneExists
	}
	parent, err := e.open(ctx, closest)
	switch {
	case errors.Is(err, edit.ErrNotGranted):
		return nil, e.cannotCreate(origin, "it has no grant in "+closest.Origin)
	case err != nil:
		return nil, err
	case !parent.Grant.Rules.Allow(origin, dns.TypeSOA) || !parent.Grant.Rules.Allow(origin, dns.TypeNS):
		return nil, e.cannotCreate(origin, "its grant does not name SOA and NS there, or ANY")
	}
	return parent, blameEdit(errors.Join(g.Writable(parent.Origin), g.Writable(origin)))
}

// newTarget returns the keyspace for a new zone, if the signer can add one and the editor may have one more.
func (e *Editor) newTarget(ctx context.Context, origin string) (commit.Target, error) {
	finder := e.gateway.Finder
	key, err := finder.Authority(ctx, origin)
	if err == nil {
		_, err = finder.Directory(ctx)
	}
	if isForeign(err) || errors.Is(err, keyring.ErrNotOperator) {
		return commit.Target{}, e.cannotCreate(origin, "this signer lacks the operator's seed")
	} else if err != nil {
		return commit.Target{}, err
	}
	zones, err := e.Zones(ctx)
	if len(zones) >= maxZones {
		err = e.cannotCreate(origin, fmt.Sprintf("it has %d zones, and the limit is %d", len(zones), maxZones))
	}
	return commit.Target{Authority: key}, err
}

// checkUnused refuses a keyspace with a past, which the editor could read, and returns its version.
// One that has the editor's grant is from a request that was cut short, and may be finished.
func (e *Editor) checkUnused(ctx context.Context, t commit.Target) (version uint64, _ error) {
	g := e.gateway
	if _, err := g.Finder.FindID(ctx, t.ID); errors.Is(err, client.ErrNoKeyspace) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	state, err := g.Client.Read(ctx, t.ID, commit.Linearizable, grant.Span(e.Name()))
	if err != nil {
		return 0, err
	}
	_, refusal := grant.Authenticate(state.Tree(), e.Name(), e.key.Public(), time.Now())
	if refusal != nil && state.Version() > 0 {
		return 0, e.cannotCreate(t.Name, "there was a zone of that name before")
	}
	return state.Version(), nil
}

// revokeIfRemoved takes back the new grant if the editor was removed while the zone was being created.
// A later removal finds the new zone by itself.
func (e *Editor) revokeIfRemoved(parent *Zone, t commit.Target) error {
	g := e.gateway
	ctx, cancel := context.WithTimeout(g.life, undoTimeout)
	defer cancel()
	refusal := g.checkGrant(ctx, parent.State.ID(), e.key)
	if !errors.Is(refusal, edit.ErrNotGranted) {
		return refusal
	}
	t, err := g.Finder.FindID(ctx, t.ID)
	if err == nil {
		revoke := grant.Revoke(e.Name())
		_, err = g.Files.Committer.Commit(ctx, t, commit.SpansOf(revoke), commit.Always(revoke))
	}
	return errors.Join(refusal, err)
}
