// Package access is the way in for who may read and sign: it grants credentials, and
// rotates working keys.
package access

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/directory"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/report"
)

// A Service grants and withdraws access to keyspaces.
type Service struct {
	Client    *client.Client
	Keys      *keyring.Ring // nil if the signer can only read
	Finder    *directory.Finder
	Committer *commit.Committer
}

// Grant does the work of Signer.Grant.
func (s *Service) Grant(
	ctx context.Context, ref string, reader [ed25519.PublicKeySize]byte, expires time.Time,
) (keyspace.Credential, error) {
	if !expires.After(time.Now()) {
		return keyspace.Credential{}, errors.New("the credential would have expired already: give a later time")
	}
	t, err := s.Finder.Find(ctx, ref)
	if err != nil {
		return keyspace.Credential{}, err
	}
	state, err := s.Client.Read(ctx, t.ID, commit.Linearizable)
	if err != nil {
		return keyspace.Credential{}, err
	}
	key, err := t.KeyAfter(state.Head())
	if err != nil {
		return keyspace.Credential{}, err
	}
	return key.Grant(reader, expires), nil
}

// NextKey does the work of Signer.NextKey.
func (s *Service) NextKey(ctx context.Context, ref string) (keyspace.Head, keyring.Request, error) {
	id, err := s.Finder.Resolve(ctx, ref, commit.Linearizable)
	if err != nil {
		return keyspace.Head{}, keyring.Request{}, err
	}
	dir, err := s.Client.Directory(ctx, commit.Linearizable, keyspace.Key(keyring.SaltKey), keyspace.AdmissionSpan(id))
	if err != nil {
		return keyspace.Head{}, keyring.Request{}, err
	}
	state, err := s.Client.Read(ctx, id, commit.Linearizable)
	if err != nil {
		return keyspace.Head{}, keyring.Request{}, err
	}
	request := keyring.Request{Tree: dir.ID(), Number: state.Head().Signer.Number + 1}
	if id == dir.ID() {
		request.Name = keyring.DirectoryName
		request.Salt, _, err = dir.Tree().Get(keyring.SaltKey)
		return state.Head(), request, err
	}
	admission, _, err := dir.Admission(id)
	if err == nil && admission.Kind != keyspace.KindData {
		err = directory.NotData(id)
	}
	request.Name = admission.Name
	return state.Head(), request, err
}

// Rotate does the work of Signer.Rotate.
func (s *Service) Rotate(ctx context.Context, ref string) (key *keyring.WorkingKey, result report.Result, err error) {
	tree, err := s.Client.Tree(ctx)
	if err != nil {
		return nil, report.Result{}, err
	}
	var t commit.Target
	if ref == keyring.DirectoryName || ref == tree.String() {
		t, err = s.Finder.Directory(ctx)
	} else {
		t, err = s.Finder.Find(ctx, ref)
	}
	if err != nil {
		return nil, report.Result{}, err
	}
	err = s.Committer.Retry(ctx, t, func() error {
		state, err := s.Client.Read(ctx, t.ID, commit.Linearizable, append(dnssec.NoteSpans(), commit.NoteSpans()...)...)
		if err != nil {
			return err
		}
		if state.Version() == 0 {
			return fmt.Errorf("%s has never been written, so it has no key to retire", t.Name)
		}
		if key, err = s.Keys.Successor(t.Authority, state.Head()); err != nil {
			return err
		}
		edits, err := t.HandOver(state.Tree(), key)
		if err != nil {
			return err
		}
		result, err = s.Committer.SubmitOne(ctx, commit.Proposal{
			Target: t, State: state, Key: key.SigningKey(), Edits: edits,
		})
		return err
	})
	if err != nil {
		return nil, report.Result{}, err
	}
	return key, result, nil
}
