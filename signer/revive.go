package signer

import (
	"crypto/ed25519"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

// Revive is [Keys.Found] for a tree that has lost all its proxies. It returns a
// change that makes a new proxy the only member, and that proxy's identity key.
// It needs no network, and suits [loko.RestoreConfig.Revive].
func (k *Keys) Revive(d keyspace.Directory) (directory *keyspace.Change, member ed25519.PrivateKey, err error) {
	held, err := k.directoryHolding(d)
	if err != nil {
		return nil, nil, err
	}
	key, err := target{name: "the directory", key: held}.keyAfter(d.Head())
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
	member = ed25519.NewKeyFromSeed(randomSeed())
	edits := []keyspace.Edit{keyspace.Admit(idOf(member), keyspace.Admission{Kind: keyspace.KindProxy})}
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
