package signer

import (
	"context"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

// maxSweptInvites bounds the reads that one invite spends on expired ones.
const maxSweptInvites = 256

// sweepInvites returns the edits that remove expired invites which were never
// used. One that was used loses its expiry, and so is never looked at again.
// "Never used" is the proxy's word, so the root refuses an invite that would expel a member.
func (s *Signer) sweepInvites(ctx context.Context, d keyspace.Directory) (edits []keyspace.Edit, err error) {
	admissions, err := d.Admissions()
	if err != nil {
		return nil, err
	}
	for id, a := range admissions {
		if a.Kind != keyspace.KindProxy || a.Expires.IsZero() || s.now().Before(a.Expires) || len(edits) == maxSweptInvites {
			continue
		}
		member, err := s.client.Read(ctx, id, linearizable)
		if err != nil {
			return nil, err
		}
		if a.Expires = (time.Time{}); member.Version() == 0 {
			edits = append(edits, keyspace.Expel(id))
		} else {
			edits = append(edits, keyspace.Admit(id, a))
		}
	}
	return edits, nil
}
