package signer

import (
	"context"
	"errors"
	"fmt"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

// Put stores a plain entry or a link. If ref is a plain name that no keyspace
// has yet, it makes one, which needs the operator's seed.
func (s *Signer) Put(ctx context.Context, ref, name string, value keyspace.Plain) (Result, error) {
	put := value.Edit(name)
	if err := checkEntry(name, put); err != nil {
		return Result{}, err
	}
	t, err := s.findOrCreate(ctx, ref)
	if err != nil {
		return Result{}, err
	}
	return s.put(ctx, t, put)
}

func (s *Signer) findOrCreate(ctx context.Context, ref string) (target, error) {
	t, err := s.find(ctx, ref)
	if errors.Is(err, client.ErrNoKeyspace) && plainName.MatchString(ref) {
		return s.create(ctx, ref)
	}
	return t, err
}

func (s *Signer) put(ctx context.Context, t target, put keyspace.Edit) (Result, error) {
	return s.commit(ctx, t, append(spansOf(put), keyspace.PolicySpan()), func(state *keyspace.State) ([]keyspace.Edit, error) {
		if state.Version() > 0 || isZone(t.name) {
			return []keyspace.Edit{put}, nil
		}
		policy, err := plainPolicy()
		return []keyspace.Edit{put, policy.Edit()}, err
	})
}

// Remove deletes a plain entry or a link.
func (s *Signer) Remove(ctx context.Context, ref, name string) (Result, error) {
	remove := keyspace.Edit{Key: keyspace.PlainKey(name), Delete: true}
	if err := checkEntry(name, remove); err != nil {
		return Result{}, err
	}
	t, err := s.find(ctx, ref)
	if err != nil {
		return Result{}, err
	}
	return s.commit(ctx, t, spansOf(remove), always(remove))
}

func checkEntry(name string, e keyspace.Edit) error {
	switch {
	case name == "":
		return errors.New("an entry needs a name, such as www/bestRoute")
	case len(e.Key) > keyspace.MaxKeySize:
		return fmt.Errorf("%w: the name is %d bytes over the limit: shorten it", keyspace.ErrTooLarge, len(e.Key)-keyspace.MaxKeySize)
	case len(e.Value) > keyspace.MaxValueSize:
		return fmt.Errorf("%w: the value is %d bytes over the limit: store it as a large value, with PutFrom", keyspace.ErrTooLarge, len(e.Value)-keyspace.MaxValueSize)
	}
	return nil
}

// create admits a plain keyspace of this owner.
func (s *Signer) create(ctx context.Context, name string) (target, error) {
	id, err := s.KeyspaceID(ctx, name)
	if err != nil {
		return target{}, err
	}
	admitted, err := s.admit(ctx, name, id)
	if errors.Is(err, ErrNotOperator) {
		return target{}, needsAdmission(name, id)
	} else if err != nil {
		return target{}, err
	}
	return s.own(ctx, name, id, admitted.Version)
}

func needsAdmission(name string, id keyspace.ID) error {
	return fmt.Errorf("%w: only the tree's operator can add %s: set LOKO_HOME to the operator's folder, or ask the operator to admit it as keyspace %s",
		ErrNotOperator, name, id)
}
