package signer

import (
	"context"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

// Invite returns a secret token with which one proxy can join the tree under
// the client's proxy, until validFor has passed. The same change removes expired
// invites that were never used.
func (s *Signer) Invite(ctx context.Context, validFor time.Duration) (string, error) {
	return s.operator.Invite(ctx, validFor)
}

// Admit lets another owner's keyspace into the tree, as a zone or under a plain
// name. A zone is served only once it has contents: if served is false, call
// Admit again after its owner has applied a zone file.
func (s *Signer) Admit(ctx context.Context, name string, id keyspace.ID) (served bool, err error) {
	served, err = s.operator.Admit(ctx, name, id)
	if served {
		s.catalogs.ZonesChanged(ctx) // The operator has the catalogs' keys, and a signer makes up for a failure.
	}
	return served, err
}

// RemoveZone stops serving a zone, then empties its keyspace. Another owner's
// keyspace cannot be emptied, and is expelled instead. It needs the operator's
// seed, and finishes a removal that was interrupted. A private zone keeps its policy.
// The zone's serial is kept, and goes on from there if the zone comes back.
func (s *Signer) RemoveZone(ctx context.Context, origin string) (Result, error) {
	result, err := s.operator.RemoveZone(ctx, origin)
	if err == nil {
		result.Warnings = append(result.Warnings, s.catalogs.ZonesChanged(ctx)...)
	}
	return public(result, err)
}

// AddRoots asks proxies to join the root group, which starts as the first proxy
// alone. Each votes once it has caught up: see the Voters of a [client.Status].
func (s *Signer) AddRoots(ctx context.Context, proxies ...keyspace.ID) (Result, error) {
	return public(s.operator.AddRoots(ctx, proxies...))
}

// RemoveRoot asks a proxy to leave the root group, and stay in the tree. It can
// always take back an addition that is not complete. A voter can leave only
// while no other change is under way, since that could leave none to go on.
func (s *Signer) RemoveRoot(ctx context.Context, proxy keyspace.ID) (Result, error) {
	return public(s.operator.RemoveRoot(ctx, proxy))
}

// RemoveProxy takes a proxy out of the tree for good: its links drop, and its
// key is refused from then on. It must not be in the root group.
func (s *Signer) RemoveProxy(ctx context.Context, proxy keyspace.ID) (Result, error) {
	return public(s.operator.RemoveProxy(ctx, proxy))
}

// SetQuota limits how many bytes a keyspace's large values take on each keeper. Zero lifts the
// limit. What is stored stays, and an upload that would pass it fails with [keyspace.ErrTooLarge].
func (s *Signer) SetQuota(ctx context.Context, id keyspace.ID, size int64) (Result, error) {
	return public(s.operator.SetQuota(ctx, id, size))
}
