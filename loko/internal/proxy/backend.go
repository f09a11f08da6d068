package proxy

import (
	"context"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
	"github.com/loko-dns/loko/overlay"
)

// Read returns the whole state of a keyspace at a level.
func (p *Proxy) Read(ctx context.Context, id keyspace.ID, level keyspace.Level, after overlay.Stamp) (*keyspace.State, overlay.Stamp, error) {
	refusal := p.damage.refusal(p.self, p.catalog)
	if refusal != nil && (level.Kind != keyspace.Local || p.Held(id).Version() == 0) {
		return nil, after, refusal
	}
	return p.engine.Load().Read(ctx, engine.Read{Keyspace: id, Level: level, After: after})
}

// ReadAfter returns a whole state that has all that a past has seen or depends on.
func (p *Proxy) ReadAfter(ctx context.Context, id keyspace.ID, past overlay.Past) (*keyspace.State, error) {
	return p.engine.Load().ReadAfter(ctx, id, past)
}

// ReadAll returns the whole states that some keyspaces had at one instant.
func (p *Proxy) ReadAll(ctx context.Context, ids []keyspace.ID) ([]*keyspace.State, error) {
	return p.engine.Load().ReadAll(ctx, ids)
}

// Held returns this proxy's copy of a keyspace, however old, or else the empty state.
func (p *Proxy) Held(id keyspace.ID) *keyspace.State { return p.engine.Load().Held(id) }

// Peek returns a state that was current at most bound ago, and counts as no demand.
func (p *Proxy) Peek(ctx context.Context, id keyspace.ID, bound time.Duration) (*keyspace.State, error) {
	if err := p.damage.refusal(p.self, p.catalog); err != nil {
		return nil, err
	}
	return p.engine.Load().Peek(ctx, id, bound)
}

// Accept refuses the head of a change that the directory does not admit.
func (p *Proxy) Accept(ctx context.Context, h keyspace.Head) error {
	if err := p.damage.refusal(p.self, p.catalog); err != nil {
		return err
	}
	_, err := p.catalog.admission(h)
	if err == nil || p.catalog.directory().Version() >= h.Admission {
		return err
	}
	// The signer has seen a later directory than this proxy has.
	if _, _, err := p.Read(ctx, p.tree, keyspace.Level{Kind: keyspace.Linearizable}, overlay.Stamp{}); err != nil {
		return err
	}
	_, err = p.catalog.admission(h)
	return err
}

// Settle returns once all that is committed to a keyspace is on every subscriber.
func (p *Proxy) Settle(ctx context.Context, id keyspace.ID) error {
	return p.engine.Load().Settle(ctx, id)
}

// Submit commits a change, or all those of a transaction, whose heads were accepted.
func (p *Proxy) Submit(ctx context.Context, after httpapi.Token, changes ...*keyspace.Change) (overlay.Stamp, error) {
	for _, c := range changes {
		if err := p.catalog.admit(c); err != nil {
			return after.Stamp, err
		}
	}
	return p.engine.Load().Submit(ctx, changes, after.Stamp, after.Past)
}
