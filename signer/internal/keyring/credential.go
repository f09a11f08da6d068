package keyring

import (
	"context"
	"crypto/ed25519"
	"math"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

// ownCredentialLife is how long the credentials last that owners give themselves.
const ownCredentialLife = time.Hour

// Credential makes keys a [client.Keyring] for the keyspaces that they sign for.
// Its reader is a new key, which is stored nowhere.
func (k *Ring) Credential(
	ctx context.Context, c *client.Client, id keyspace.ID,
) (keyspace.Credential, ed25519.PrivateKey, error) {
	if k.editor != nil { // the grant in the keyspace stands in for the owner's signature
		return keyspace.Credential{Keyspace: id, Reader: k.editor.Public()}, k.editor.Reader(), nil
	}
	held, err := k.authorityOf(ctx, c, id)
	if err != nil || held.ID != id {
		return keyspace.Credential{}, nil, err
	}
	reader := ed25519.NewKeyFromSeed(RandomSeed())
	return held.AttestingKey().Grant(IDOf(reader), time.Now().Add(ownCredentialLife)), reader, nil
}

// AttestingKey returns a key for what is not a head, without a read. It is not for an editor.
func (a Authority) AttestingKey() keyspace.SigningKey {
	if a.identity == nil {
		return a.working.key
	}
	// Which working key is current cannot be read yet. This one is above all
	// that can be issued, and never leaves the process.
	return signingKey(a.identity, math.MaxUint64)
}

// authorityOf returns the authority, if any, for the name that a keyspace is admitted by.
func (k *Ring) authorityOf(ctx context.Context, c *client.Client, id keyspace.ID) (Authority, error) {
	// A proxy that is cut off can still answer the first.
	for _, level := range []keyspace.Level{{Kind: keyspace.Local}, {Kind: keyspace.Linearizable}} {
		directory, err := c.Directory(ctx, level, keyspace.AdmissionSpan(id))
		if err != nil {
			return Authority{}, err
		}
		if admission, ok, _ := directory.Admission(id); ok { // the read covered it
			held, _ := k.Authority(directory.ID(), admission.Name) // it fails only for want of a key
			return held, nil
		}
	}
	return Authority{}, nil
}
