package keyring

import (
	"crypto/ed25519"
	"fmt"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
)

// An Authority is the means to sign for one keyspace: its identity key, or else
// one of its working keys. An editor's has neither, and fails when it is asked for one.
type Authority struct {
	ID     keyspace.ID
	Name   string    // for messages; of a zone, its origin
	View   view.Name // that the zone is in
	Editor *edit.Key

	keyName  keyName
	identity ed25519.PrivateKey
	working  *WorkingKey
}

// Authority returns the means to sign for a name, which may be qualified by a view.
// An imported key comes first, unless it is of the keyspace that the seed gives.
func (k *Ring) Authority(tree keyspace.ID, name string) (Authority, error) {
	if k.editor != nil {
		return Authority{}, notForEditor(k.editor)
	}
	wanted := keyName{tree, name}
	origin, in := view.Split(name)
	working := k.working.find(wanted)
	if k.seed != nil {
		identity := k.identity(tree, name)
		if id := IDOf(identity); working == nil || working.Keyspace() == id {
			return Authority{ID: id, Name: origin, View: in, keyName: wanted, identity: identity}, nil
		}
	}
	if working == nil {
		return Authority{}, fmt.Errorf("%w: %s holds no master seed, and no working key for %q in this tree: "+
			"import one", ErrNotOwner, k.dir, name)
	}
	return Authority{ID: working.Keyspace(), Name: origin, View: in, keyName: wanted, working: working}, nil
}

// Qualified returns the name by which the keyspace is admitted.
func (a Authority) Qualified() string { return a.View.Qualify(a.Name) }

// DirectoryAuthority is [Ring.Authority] for a directory, of which it reads the salt.
func (k *Ring) DirectoryAuthority(d keyspace.Directory) (Authority, error) {
	if k.editor != nil {
		return Authority{}, notForEditor(k.editor)
	}
	salt, _, err := d.Tree().Get(SaltKey)
	if err != nil {
		return Authority{}, err
	}
	a := Authority{ID: d.ID(), Name: "the directory", keyName: keyName{d.ID(), DirectoryName}}
	if k.seed != nil {
		if identity := k.directoryIdentity(salt); IDOf(identity) == d.ID() {
			a.identity = identity
			return a, nil
		}
	}
	a.working = k.working.find(a.keyName)
	if a.working != nil {
		return a, nil
	}
	return Authority{}, fmt.Errorf("%w: no key in %s signs for the directory of tree %s: "+
		"set LOKO_HOME to the operator's folder, or ask the operator",
		ErrNotOperator, k.dir, d.ID())
}

// KeyAfter returns the key to sign the version after head with. The seed's
// holder derives whichever is current, and so is never locked out by a rotation.
func (a Authority) KeyAfter(head keyspace.Head) (keyspace.SigningKey, error) {
	if a.Editor != nil {
		return keyspace.SigningKey{}, notForEditor(a.Editor)
	}
	current := head.Signer.Number
	if a.identity != nil {
		return signingKey(a.identity, max(current, 1)), nil
	}
	if held := a.working.Number(); held < current {
		return keyspace.SigningKey{}, fmt.Errorf("%w: this is working key %d of %s, and key %d has replaced it: "+
			"ask the holder of the master seed for a newer one, and import it",
			keyspace.ErrRetired, held, a.Name, current)
	}
	return a.working.key, nil
}
