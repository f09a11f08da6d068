package keyring

import (
	"crypto/ed25519"
	"fmt"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
)

// A zone's private DNSSEC keys are in its keyspace, sealed under a secret that
// comes from a working key. So whoever may edit the zone can sign it, and a proxy
// cannot. New keys are sealed under the newest secret, which no earlier one gives.

// maxEarlierSecrets is how many working keys back a key file can unseal.
const maxEarlierSecrets = 32

func sealingSecret(workingSeed []byte, number uint64) dnssec.Secret {
	return dnssec.Secret{Number: number, Key: [32]byte(derive(workingSeed, nil, "loko v1 dnssec sealing").Seed())}
}

// earlierSecrets returns the sealing secrets of the working keys before one, the
// latest first. With them a key that was issued offline can take a zone over.
func earlierSecrets(identity ed25519.PrivateKey, number uint64) (secrets [][]byte) {
	for n := number - 1; n > 0 && len(secrets) < maxEarlierSecrets; n-- {
		secret := sealingSecret(workingKey(identity, n).Seed(), n)
		secrets = append(secrets, secret.Key[:])
	}
	return secrets
}

// secret returns the sealing secret of the working key with a number.
func (a Authority) secret(number uint64) (dnssec.Secret, error) {
	if a.Editor != nil {
		return dnssec.Secret{}, notForEditor(a.Editor)
	}
	if a.identity != nil {
		return sealingSecret(workingKey(a.identity, number).Seed(), number), nil
	}
	w := a.working
	switch held := w.Number(); {
	case number == held:
		return sealingSecret(w.seed, number), nil
	case number > held:
		return dnssec.Secret{}, fmt.Errorf("%w: the DNSSEC keys of %s have passed to working key %d, "+
			"and this is key %d: import a newer one", keyspace.ErrRetired, a.Name, number, held)
	case held-number <= uint64(len(w.earlier)) && len(w.earlier[held-number-1]) == len(dnssec.Secret{}.Key):
		return dnssec.Secret{Number: number, Key: [32]byte(w.earlier[held-number-1])}, nil
	}
	return dnssec.Secret{}, fmt.Errorf("the DNSSEC keys of %s are sealed under working key %d, "+
		"too far before this key %d: rotate the key where the master seed is", a.Name, number, w.Number())
}

// SecretAfter returns the secret of the key that signs the version after head.
func (a Authority) SecretAfter(head keyspace.Head) (dnssec.Secret, error) {
	key, err := a.KeyAfter(head)
	if err != nil {
		return dnssec.Secret{}, err
	}
	return a.secret(key.Certificate().Number)
}

// Open unseals a zone's DNSSEC keys.
func (a Authority) Open(state *dnssec.State) (*dnssec.Zone, error) {
	secret, err := a.secret(state.SealedUnder)
	if err != nil {
		return nil, err
	}
	return dnssec.Open(a.Name, state, secret)
}

// Reseal seals a zone's DNSSEC keys under another secret, unless they are so already.
func (a Authority) Reseal(state *dnssec.State, to dnssec.Secret) error {
	if state.SealedUnder == to.Number {
		return nil
	}
	from, err := a.secret(state.SealedUnder)
	if err != nil {
		return err
	}
	return state.Reseal(from, to)
}

// ResealFor seals a zone's DNSSEC keys for another keyspace, whose head is given.
func (a Authority) ResealFor(state *dnssec.State, next Authority, head keyspace.Head) error {
	from, err := a.secret(state.SealedUnder)
	if err != nil {
		return err
	}
	to, err := next.SecretAfter(head)
	if err != nil {
		return err
	}
	return state.Reseal(from, to)
}

// HandOver returns the edits that seal a keyspace's DNSSEC keys, if it has any,
// under a newer working key.
func (a Authority) HandOver(tree keyspace.Tree, to *WorkingKey) ([]keyspace.Edit, error) {
	state, err := dnssec.ReadState(tree)
	if err != nil || state == nil {
		return nil, err
	}
	if err := a.Reseal(state, sealingSecret(to.seed, to.Number())); err != nil {
		return nil, err
	}
	note, err := state.Edit()
	return []keyspace.Edit{note}, err
}
