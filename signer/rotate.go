package signer

import (
	"context"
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
	"github.com/loko-dns/loko/signer/internal/dnssec"
)

const (
	// issuedFolder holds the highest number that was issued for each keyspace.
	issuedFolder = "issued"
	// maxKeyNumber leaves room to retire any key that can be issued.
	maxKeyNumber = math.MaxUint32
)

// A KeyRequest is all that the seed's holder must know to issue a working key.
// None of it is secret.
type KeyRequest struct {
	Tree keyspace.ID
	// Name is that of a zone or plain keyspace, or [DirectoryName].
	Name   string
	Number uint64
	// Salt is needed for the directory alone, which holds it.
	Salt []byte
}

// Issue returns a working key. It needs the master seed, and no network.
func (k *Keys) Issue(r KeyRequest) (_ *WorkingKey, err error) {
	switch {
	case k.seed == nil:
		return nil, k.needsSeed("issuing a working key")
	case r.Number == 0 || r.Number > maxKeyNumber:
		return nil, fmt.Errorf("a working key's number runs from 1 to %d", uint64(maxKeyNumber))
	case r.Name != DirectoryName:
		if r.Name, err = canonical(r.Name); err != nil {
			return nil, err
		}
		return k.issue(keyName{r.Tree, r.Name}, k.identity(r.Tree, r.Name), r.Number)
	}
	identity := k.directoryIdentity(r.Salt)
	if idOf(identity) != r.Tree {
		return nil, fmt.Errorf("%w: the seed in %s and this salt do not give tree %s: check both", ErrNotOperator, k.Path(), r.Tree)
	}
	return k.issue(keyName{r.Tree, r.Name}, identity, r.Number)
}

// issue notes the number, so that a rotation also retires a key that was handed
// over and has not signed yet.
func (k *Keys) issue(name keyName, identity ed25519.PrivateKey, number uint64) (*WorkingKey, error) {
	path := k.issuedPath(idOf(identity))
	highest, err := k.highestIssued(idOf(identity))
	if err == nil && number > highest {
		if err = atomicfile.MkdirAll(filepath.Dir(path)); err == nil {
			err = atomicfile.Write(path, fmt.Appendln(nil, number))
		}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot note the key's number: %w", err)
	}
	return &WorkingKey{name, workingKey(identity, number).Seed(), signingKey(identity, number), earlierSecrets(identity, number)}, nil
}

func (k *Keys) issuedPath(id keyspace.ID) string {
	return filepath.Join(k.dir, issuedFolder, id.String())
}

func (k *Keys) highestIssued(id keyspace.ID) (uint64, error) {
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

// NextKey returns a keyspace's head, and the request for the key after the one
// that signed it. The ref may be [DirectoryName]. It needs no key.
func (s *Signer) NextKey(ctx context.Context, ref string) (keyspace.Head, KeyRequest, error) {
	id, err := s.resolve(ctx, ref, linearizable)
	if err != nil {
		return keyspace.Head{}, KeyRequest{}, err
	}
	directory, err := s.client.Directory(ctx, linearizable, keyspace.Key(saltKey), keyspace.AdmissionSpan(id))
	if err != nil {
		return keyspace.Head{}, KeyRequest{}, err
	}
	state, err := s.client.Read(ctx, id, linearizable)
	if err != nil {
		return keyspace.Head{}, KeyRequest{}, err
	}
	request := KeyRequest{Tree: directory.ID(), Number: state.Head().Signer.Number + 1}
	if id == directory.ID() {
		request.Name = DirectoryName
		request.Salt, _, err = directory.Tree().Get(saltKey)
		return state.Head(), request, err
	}
	admission, _, err := directory.Admission(id)
	if err == nil && admission.Kind != keyspace.KindData {
		err = notData(id)
	}
	request.Name = admission.Name
	return state.Head(), request, err
}

// Rotate commits a change to no user data under a newer working key, which retires
// every lower number, and returns that key. The ref may be [DirectoryName].
//
// With the master seed, the key is the one after all that have signed or that
// this folder has issued. Without it, it is the imported one.
func (s *Signer) Rotate(ctx context.Context, ref string) (key *WorkingKey, result Result, err error) {
	tree, err := s.client.Tree(ctx)
	if err != nil {
		return nil, Result{}, err
	}
	var t target
	name := keyName{tree, DirectoryName}
	if ref == DirectoryName || ref == tree.String() {
		t, err = s.operator(ctx)
	} else {
		t, err = s.find(ctx, ref)
		name.name = t.name
	}
	if err != nil {
		return nil, Result{}, err
	}
	result, err = s.retry(ctx, t, func() (Result, error) {
		state, err := s.client.Read(ctx, t.key.id, linearizable, dnssec.NoteSpans()...)
		if err != nil {
			return Result{}, err
		}
		if state.Version() == 0 {
			return Result{}, fmt.Errorf("%s has never been written, so it has no key to retire", t.name)
		}
		if key, err = s.successor(name, t, state.Head()); err != nil {
			return Result{}, err
		}
		edits, err := t.handOver(state.Tree(), key)
		if err != nil {
			return Result{}, err
		}
		return s.submit(ctx, t, key.key, state, edits)
	})
	if err != nil {
		return nil, Result{}, err
	}
	return key, result, nil
}

func (s *Signer) successor(name keyName, t target, head keyspace.Head) (*WorkingKey, error) {
	if t.key.identity != nil {
		issued, err := s.keys.highestIssued(t.key.id)
		if err != nil {
			return nil, err
		}
		return s.keys.issue(name, t.key.identity, max(issued, head.Signer.Number)+1)
	}
	if t.key.working.Number() == head.Signer.Number {
		return nil, fmt.Errorf("working key %d signs for %s already, so all lower ones are retired; to retire it too, issue a higher one where the master seed is, and import that",
			head.Signer.Number, t.name)
	}
	_, err := t.keyAfter(head)
	return t.key.working, err
}
