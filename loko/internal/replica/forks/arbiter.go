// Package forks is a proxy's part in healing forks: the root's signed word, and
// the record of what has lost. docs/reference/backup.md tells the operator's side.
package forks

import (
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

const wordContext = "loko fork ruling\x00"

// An Arbiter implements [overlay.Arbiter] with node keys.
type Arbiter struct {
	Key ed25519.PrivateKey
	// Directory returns this proxy's copy, and MemberKey a member's node key.
	Directory func() keyspace.Directory
	MemberKey func(keyspace.ID) (ed25519.PublicKey, bool)
	// RestorePoint is empty unless the proxy is a lone root that was restored.
	RestorePoint RestorePoint
}

// Restored implements [overlay.Arbiter].
func (a Arbiter) Restored(s *keyspace.State) bool { return a.RestorePoint[s.History()] }

// Sign implements [overlay.Arbiter].
func (a Arbiter) Sign(object overlay.ID, lost, kept overlay.Version) []byte {
	return ed25519.Sign(a.Key, a.message(keyspace.ID(object), lost, kept))
}

// Check implements [overlay.Arbiter].
func (a Arbiter) Check(word []byte, root overlay.ID, lost, kept *keyspace.State) error {
	key, member := a.MemberKey(keyspace.ID(root))
	if !member || !a.mayRule(keyspace.ID(root), kept) {
		return errors.New("the directory does not name the present root as one: run `loko root add` for it")
	}
	if !ed25519.Verify(key, a.message(lost.ID(), versionOf(lost), versionOf(kept)), word) {
		return errors.New("the ruling is not signed by the root: check the proxies between the two with `loko audit`")
	}
	if own, roots := lost.Head().Signer.Number, kept.Head().Signer.Number; roots < own {
		return fmt.Errorf("the root's branch is signed by working key %d, which key %d has retired here: "+
			"run `loko key rotate` until it has reached %[2]d", roots, own)
	}
	return nil
}

// mayRule goes by the directory, which names no root while there has only been
// one. If the directory is what has forked, the operator's later word counts too.
func (a Arbiter) mayRule(proxy keyspace.ID, kept *keyspace.State) bool {
	own := a.Directory()
	if kept.ID() == own.ID() && kept.Head().Time.After(own.Head().Time) &&
		allowsRoot(keyspace.Directory{State: kept}, proxy) {
		return true
	}
	return allowsRoot(own, proxy)
}

func allowsRoot(d keyspace.Directory, proxy keyspace.ID) bool {
	roots, _ := d.Roots() // the directory is whole
	return len(roots) == 0 || slices.Contains(roots, proxy)
}

func (a Arbiter) message(id keyspace.ID, lost, kept overlay.Version) []byte {
	tree := a.Directory().ID()
	m := slices.Concat([]byte(wordContext), tree[:], id[:])
	for _, v := range []overlay.Version{lost, kept} {
		m = binary.BigEndian.AppendUint64(m, v.Number)
		m = append(m, v.History[:]...)
	}
	return m
}

func versionOf(s *keyspace.State) overlay.Version {
	return overlay.Version{Number: s.Version(), History: overlay.Hash(s.History())}
}
