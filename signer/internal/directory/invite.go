package directory

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"time"

	"github.com/loko-dns/loko/internal/format/invite"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/keyring"
)

// Invite does the work of Signer.Invite.
func (o *Operator) Invite(ctx context.Context, validFor time.Duration) (string, error) {
	if validFor <= 0 {
		return "", fmt.Errorf("an invite cannot last %v: give a time such as 1h", validFor)
	}
	status, err := o.Client.Status(ctx, false)
	if err != nil {
		return "", err
	}
	if status.Overlay == "" || len(status.NodeKey) != ed25519.PublicKeySize {
		return "", fmt.Errorf("%s names no overlay address and key to join under: invite through another proxy",
			o.Client.URL())
	}
	v := invite.Invite{
		Seed: [ed25519.SeedSize]byte(keyring.RandomSeed()),
		Addr: status.Overlay, Key: status.NodeKey,
		Expires: time.Now().Add(validFor).Add(time.Second - 1).Truncate(time.Second),
	}
	id := keyring.IDOf(ed25519.NewKeyFromSeed(v.Seed[:]))
	admitted, err := o.Edit(ctx, []keyspace.Span{keyspace.AdmissionsSpan()},
		func(d keyspace.Directory) ([]keyspace.Edit, error) {
			edits, err := o.sweepInvites(ctx, d)
			return append(edits, keyspace.Admit(id, keyspace.Admission{
				Kind: keyspace.KindProxy, Expires: v.Expires,
			})), err
		})
	if err != nil {
		return "", err
	}
	v.Tree, v.Admission = admitted.Keyspace, admitted.Version
	return v.String(), nil
}

// maxSweptInvites bounds the reads that one invite spends on expired ones.
const maxSweptInvites = 256

// sweepInvites returns the edits that remove expired invites which were never
// used. One that was used loses its expiry, and so is never looked at again.
// "Never used" is the proxy's word, so the root refuses an invite that would expel a member.
func (o *Operator) sweepInvites(ctx context.Context, d keyspace.Directory) (edits []keyspace.Edit, err error) {
	admissions, err := d.Admissions()
	if err != nil {
		return nil, err
	}
	for id, a := range admissions {
		expired := a.Kind == keyspace.KindProxy && !a.Expires.IsZero() && !o.Now().Before(a.Expires)
		if !expired || len(edits) == maxSweptInvites {
			continue
		}
		member, err := o.Client.Read(ctx, id, commit.Linearizable)
		if err != nil {
			return nil, err
		}
		a.Expires = time.Time{}
		if member.Version() == 0 {
			edits = append(edits, keyspace.Expel(id))
		} else {
			edits = append(edits, keyspace.Admit(id, a))
		}
	}
	return edits, nil
}
