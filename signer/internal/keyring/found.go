package keyring

import (
	"crypto/ed25519"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

// Found returns version 1 of the directory of a new tree, and the identity key
// of the one proxy that it admits.
func (k *Ring) Found() (directory *keyspace.Change, member ed25519.PrivateKey, err error) {
	if k.seed == nil {
		return nil, nil, k.needsSeed("starting a new tree")
	}
	salt := RandomSeed()
	key := signingKey(k.directoryIdentity(salt), 1)
	member = ed25519.NewKeyFromSeed(RandomSeed())
	directory, _, err = keyspace.Empty(key.Keyspace()).Sign(key, []keyspace.Edit{
		{Key: SaltKey, Value: salt},
		keyspace.Admit(IDOf(member), keyspace.Admission{Kind: keyspace.KindProxy}),
	}, keyspace.SignOptions{Time: time.Now()})
	return directory, member, err
}

// Revive is [Ring.Found] for a tree that has lost all its proxies. It returns a
// change that makes a new proxy the only member, and that proxy's identity key.
func (k *Ring) Revive(d keyspace.Directory) (directory *keyspace.Change, member ed25519.PrivateKey, err error) {
	held, err := k.DirectoryAuthority(d)
	if err != nil {
		return nil, nil, err
	}
	key, err := held.KeyAfter(d.Head())
	if err != nil {
		return nil, nil, err
	}
	admissions, err := d.Admissions()
	if err != nil {
		return nil, nil, err
	}
	roots, err := d.Roots()
	if err != nil {
		return nil, nil, err
	}
	member = ed25519.NewKeyFromSeed(RandomSeed())
	edits := []keyspace.Edit{keyspace.Admit(IDOf(member), keyspace.Admission{Kind: keyspace.KindProxy})}
	for id, a := range admissions {
		if a.Kind == keyspace.KindProxy {
			edits = append(edits, keyspace.Expel(id))
		}
	}
	for _, id := range roots {
		edits = append(edits, keyspace.RemoveRoot(id))
	}
	directory, _, err = d.Sign(key, edits, keyspace.SignOptions{Time: time.Now()})
	return directory, member, err
}
