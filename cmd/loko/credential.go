package main

import (
	"context"
	"crypto/ed25519"
	"errors"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer"
)

// ownKeys is the folder of an owner's keys, which a mere reader does not have.
type ownKeys string

func (dir ownKeys) Credential(
	ctx context.Context, c *client.Client, id keyspace.ID,
) (keyspace.Credential, ed25519.PrivateKey, error) {
	keys, err := signer.OpenKeys(string(dir))
	if errors.Is(err, signer.ErrNoKey) {
		return keyspace.Credential{}, nil, nil
	} else if err != nil {
		return keyspace.Credential{}, nil, err
	}
	return keys.Credential(ctx, c, id)
}
