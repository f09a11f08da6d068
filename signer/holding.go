package signer

import (
	"crypto/ed25519"
	"fmt"

	"github.com/loko-dns/loko/keyspace"
)

// A holding is the means to sign for one keyspace: its identity key, or else
// one of its working keys.
type holding struct {
	id       keyspace.ID
	identity ed25519.PrivateKey
	working  *WorkingKey
}

// holding returns the means to sign for a name. An imported key comes first,
// unless it is of the keyspace that the seed gives.
func (k *Keys) holding(tree keyspace.ID, name string) (holding, error) {
	working := k.working[keyName{tree, name}]
	if k.seed != nil {
		identity := k.identity(tree, name)
		if id := idOf(identity); working == nil || working.Keyspace() == id {
			return holding{id: id, identity: identity}, nil
		}
	}
	if working == nil {
		return holding{}, fmt.Errorf("%w: %s holds no master seed, and no working key for %q in this tree: import one", ErrNotOwner, k.dir, name)
	}
	return holding{id: working.Keyspace(), working: working}, nil
}

// directoryHolding is holding for a directory, of which it reads the salt.
func (k *Keys) directoryHolding(d keyspace.Directory) (holding, error) {
	salt, _, err := d.Tree().Get(saltKey)
	if err != nil {
		return holding{}, err
	}
	if k.seed != nil {
		if identity := k.directoryIdentity(salt); idOf(identity) == d.ID() {
			return holding{id: d.ID(), identity: identity}, nil
		}
	}
	if working := k.working[keyName{d.ID(), DirectoryName}]; working != nil {
		return holding{id: d.ID(), working: working}, nil
	}
	return holding{}, fmt.Errorf("%w: no key in %s signs for the directory of tree %s: set LOKO_HOME to the operator's folder, or ask the operator",
		ErrNotOperator, k.dir, d.ID())
}

// keyAfter returns the key to sign the version after head with. The seed's
// holder derives whichever is current, and so is never locked out by a rotation.
func (t target) keyAfter(head keyspace.Head) (keyspace.SigningKey, error) {
	current := head.Signer.Number
	if t.key.identity != nil {
		return signingKey(t.key.identity, max(current, 1)), nil
	}
	if held := t.key.working.Number(); held < current {
		return keyspace.SigningKey{}, fmt.Errorf("%w: this is working key %d of %s, and key %d has replaced it: ask the holder of the master seed for a newer one, and import it",
			keyspace.ErrRetired, held, t.name, current)
	}
	return t.key.working.key, nil
}

func (k *Keys) needsSeed(purpose string) error {
	return fmt.Errorf("%w: %s needs the master seed, and %s does not exist", ErrNoKey, purpose, k.Path())
}
