// Package plain is the way in for all that is not DNS data: entries, links, large
// values, transactions and policy.
package plain

import (
	"context"
	"errors"
	"fmt"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/directory"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/report"
)

// A Service edits plain entries and policy.
type Service struct {
	Client    *client.Client
	Finder    *directory.Finder
	Operator  *directory.Operator
	Committer *commit.Committer
	Edits     *edits.Service
}

// Create does the work of Signer.Create.
func (s *Service) Create(ctx context.Context, name string) (report.Result, error) {
	if keyring.IsZone(name) {
		return report.Result{}, fmt.Errorf("%q has a dot, and so names a zone: apply a zone file to make one", name)
	}
	t, err := s.Finder.Find(ctx, name)
	if errors.Is(err, client.ErrNoKeyspace) {
		t, err = s.Operator.Create(ctx, name)
	}
	if err != nil {
		return report.Result{}, err
	}
	return s.Committer.Commit(ctx, t, []keyspace.Span{keyspace.PolicySpan()},
		func(state *keyspace.State) ([]keyspace.Edit, error) {
			if state.Version() > 0 {
				return nil, nil
			}
			return []keyspace.Edit{plainPolicy().Edit()}, nil
		})
}

// Put does the work of Signer.Put.
func (s *Service) Put(ctx context.Context, ref, name string, value keyspace.Plain) (report.Result, error) {
	put := value.Edit(name)
	if err := checkEntry(name, put); err != nil {
		return report.Result{}, err
	}
	t, err := s.findOrCreate(ctx, ref)
	if err != nil {
		return report.Result{}, err
	}
	return s.put(ctx, t, put)
}

func (s *Service) findOrCreate(ctx context.Context, ref string) (commit.Target, error) {
	t, err := s.Finder.Find(ctx, ref)
	if errors.Is(err, client.ErrNoKeyspace) && keyring.PlainName.MatchString(ref) && s.Finder.Keys.Editor() == nil {
		return s.Operator.Create(ctx, ref)
	}
	return t, err
}

func (s *Service) put(ctx context.Context, t commit.Target, put keyspace.Edit) (report.Result, error) {
	if t.Editor != nil {
		return s.asEditor(ctx, t, put)
	}
	return s.Committer.Commit(ctx, t, append(commit.SpansOf(put), keyspace.PolicySpan()),
		func(state *keyspace.State) ([]keyspace.Edit, error) {
			if state.Version() > 0 || keyring.IsZone(t.Name) {
				return []keyspace.Edit{put}, nil
			}
			return []keyspace.Edit{put, plainPolicy().Edit()}, nil
		})
}

// Remove does the work of Signer.Remove.
func (s *Service) Remove(ctx context.Context, ref, name string) (report.Result, error) {
	remove := keyspace.Edit{Key: keyspace.PlainKey(name), Delete: true}
	if err := checkEntry(name, remove); err != nil {
		return report.Result{}, err
	}
	t, err := s.Finder.Find(ctx, ref)
	if err != nil {
		return report.Result{}, err
	}
	if t.Editor != nil {
		return s.asEditor(ctx, t, remove)
	}
	return s.Committer.Commit(ctx, t, commit.SpansOf(remove), commit.Always(remove))
}

// asEditor leaves out what only a key holder can do: large values, and a new keyspace's policy.
func (s *Service) asEditor(ctx context.Context, t commit.Target, e keyspace.Edit) (report.Result, error) {
	return s.Edits.Make(ctx, t, edits.Spans(t.Name, e.Key), edits.Always(edit.Edit{Ops: edit.Storing(e)}))
}

func checkEntry(name string, e keyspace.Edit) error {
	switch {
	case name == "":
		return errors.New("an entry needs a name, such as www/bestRoute")
	case len(e.Key) > keyspace.MaxKeySize:
		return fmt.Errorf("%w: the name is %d bytes over the limit: shorten it",
			keyspace.ErrTooLarge, len(e.Key)-keyspace.MaxKeySize)
	case len(e.Value) > keyspace.MaxValueSize:
		return fmt.Errorf("%w: the value is %d bytes over the limit: store it as a large value, with PutFrom",
			keyspace.ErrTooLarge, len(e.Value)-keyspace.MaxValueSize)
	}
	return nil
}
