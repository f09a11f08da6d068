package signer

import (
	"context"
	"crypto/ed25519"
	"errors"
	"math"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

// ownCredentialLife is how long the credentials last that owners give themselves.
const ownCredentialLife = time.Hour

// Grant returns a credential with which the holder of a key may read a private
// keyspace, until it expires or [Signer.Rotate] retires the working key. It
// changes nothing in the keyspace.
func (s *Signer) Grant(ctx context.Context, ref string, reader [ed25519.PublicKeySize]byte, expires time.Time) (keyspace.Credential, error) {
	if !expires.After(time.Now()) {
		return keyspace.Credential{}, errors.New("the credential would have expired already: give a later time")
	}
	t, err := s.find(ctx, ref)
	if err != nil {
		return keyspace.Credential{}, err
	}
	state, err := s.client.Read(ctx, t.key.id, linearizable)
	if err != nil {
		return keyspace.Credential{}, err
	}
	key, err := t.keyAfter(state.Head())
	if err != nil {
		return keyspace.Credential{}, err
	}
	return key.Grant(reader, expires), nil
}

// Credential makes keys a [client.Keyring] for the keyspaces that they sign for.
// Its reader is a new key, which is stored nowhere.
func (k *Keys) Credential(ctx context.Context, c *client.Client, id keyspace.ID) (keyspace.Credential, ed25519.PrivateKey, error) {
	held, err := k.holdingOf(ctx, c, id)
	if err != nil || held.id != id {
		return keyspace.Credential{}, nil, err
	}
	var key keyspace.SigningKey
	if held.identity != nil {
		// Which working key is current cannot be read yet. This one is above all
		// that can be issued, and never leaves the process.
		key = signingKey(held.identity, math.MaxUint64)
	} else {
		key = held.working.key
	}
	reader := ed25519.NewKeyFromSeed(randomSeed())
	return key.Grant(idOf(reader), time.Now().Add(ownCredentialLife)), reader, nil
}

// holdingOf returns the holding, if any, for the name that a keyspace is admitted by.
func (k *Keys) holdingOf(ctx context.Context, c *client.Client, id keyspace.ID) (holding, error) {
	// A proxy that is cut off can still answer the first.
	for _, level := range []keyspace.Level{{Kind: keyspace.Local}, linearizable} {
		directory, err := c.Directory(ctx, level, keyspace.AdmissionSpan(id))
		if err != nil {
			return holding{}, err
		}
		if admission, ok, _ := directory.Admission(id); ok { // the read covered it
			held, _ := k.holding(directory.ID(), admission.Name) // it fails only for want of a key
			return held, nil
		}
	}
	return holding{}, nil
}
