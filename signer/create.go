package signer

import (
	"context"
	"errors"
	"fmt"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

// Create makes an empty plain keyspace, unless this owner has it already. Its
// first version holds only its policy, so that absence there can be proved.
// A name that is not yet admitted needs the operator's seed.
func (s *Signer) Create(ctx context.Context, name string) (Result, error) {
	if isZone(name) {
		return Result{}, fmt.Errorf("%q has a dot, and so names a zone: apply a zone file to make one", name)
	}
	t, err := s.find(ctx, name)
	if errors.Is(err, client.ErrNoKeyspace) {
		t, err = s.create(ctx, name)
	}
	if err != nil {
		return Result{}, err
	}
	return s.commit(ctx, t, []keyspace.Span{keyspace.PolicySpan()}, func(state *keyspace.State) ([]keyspace.Edit, error) {
		if state.Version() > 0 {
			return nil, nil
		}
		policy, err := plainPolicy()
		return []keyspace.Edit{policy.Edit()}, err
	})
}
