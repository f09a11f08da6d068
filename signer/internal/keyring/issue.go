package keyring

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/loko-dns/loko/internal/atomicfile"
	"github.com/loko-dns/loko/keyspace"
)

const (
	// issuedFolder holds the highest number that was issued for each keyspace.
	issuedFolder = "issued"
	// maxKeyNumber leaves room to retire any key that can be issued.
	maxKeyNumber = math.MaxUint32
)

// A Request is all that the seed's holder must know to issue a working key.
// None of it is secret.
type Request struct {
	Tree keyspace.ID
	// Name is that of a zone or plain keyspace, or [DirectoryName].
	Name   string
	Number uint64
	// Salt is needed for the directory alone, which holds it.
	Salt []byte
}

// Issue returns a working key. It needs the master seed, and no network.
func (k *Ring) Issue(r Request) (_ *WorkingKey, err error) {
	switch {
	case k.seed == nil:
		return nil, k.needsSeed("issuing a working key")
	case r.Number == 0 || r.Number > maxKeyNumber:
		return nil, fmt.Errorf("a working key's number runs from 1 to %d", uint64(maxKeyNumber))
	case r.Name != DirectoryName:
		if r.Name, err = Canonical(r.Name); err != nil {
			return nil, err
		}
		return k.issue(keyName{r.Tree, r.Name}, k.identity(r.Tree, r.Name), r.Number)
	}
	identity := k.directoryIdentity(r.Salt)
	if IDOf(identity) != r.Tree {
		return nil, fmt.Errorf("%w: the seed in %s and this salt do not give tree %s: check both",
			ErrNotOperator, k.Path(), r.Tree)
	}
	return k.issue(keyName{r.Tree, r.Name}, identity, r.Number)
}

// issue notes the number, so that a rotation also retires a key that was handed
// over and has not signed yet.
func (k *Ring) issue(name keyName, identity ed25519.PrivateKey, number uint64) (*WorkingKey, error) {
	path := k.issuedPath(IDOf(identity))
	highest, err := k.highestIssued(IDOf(identity))
	if err == nil && number > highest {
		if err = atomicfile.MkdirAll(filepath.Dir(path)); err == nil {
			err = atomicfile.Write(path, fmt.Appendln(nil, number))
		}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot note the key's number: %w", err)
	}
	return &WorkingKey{
		keyName: name,
		seed:    workingKey(identity, number).Seed(),
		key:     signingKey(identity, number),
		earlier: earlierSecrets(identity, number),
	}, nil
}

func (k *Ring) issuedPath(id keyspace.ID) string {
	return filepath.Join(k.dir, issuedFolder, id.String())
}

func (k *Ring) highestIssued(id keyspace.ID) (uint64, error) {
	text, err := os.ReadFile(k.issuedPath(id))
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	number, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%s is damaged: write in it the highest number that you have issued", k.issuedPath(id))
	}
	return number, nil
}

// Successor returns the working key that is to retire the one that signed head.
func (k *Ring) Successor(a Authority, head keyspace.Head) (*WorkingKey, error) {
	if a.Editor != nil {
		return nil, notForEditor(a.Editor)
	}
	if a.identity != nil {
		issued, err := k.highestIssued(a.ID)
		if err != nil {
			return nil, err
		}
		return k.issue(a.keyName, a.identity, max(issued, head.Signer.Number)+1)
	}
	if a.working.Number() == head.Signer.Number {
		return nil, fmt.Errorf("working key %d signs for %s already, so all lower ones are retired; "+
			"to retire it too, issue a higher one where the master seed is, and import that",
			head.Signer.Number, a.Name)
	}
	_, err := a.KeyAfter(head)
	return a.working, err
}
