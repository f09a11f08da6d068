package signer

import (
	"context"

	"github.com/loko-dns/loko/keyspace"
)

// PutDirectory signs any edits to the directory.
func (s *Signer) PutDirectory(ctx context.Context, edits ...keyspace.Edit) error {
	_, err := s.operator.Put(ctx, edits...)
	return err
}
