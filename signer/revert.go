package signer

import (
	"context"

	"github.com/loko-dns/loko/signer/internal/revert"
)

// ErrRevertConflict means that a change cannot be reverted without undoing a later one.
var ErrRevertConflict = revert.ErrConflict

// Revert makes a new change that undoes what one version did to records, steering and plain
// entries, and keeps all later changes. It goes record by record: those that the version added
// are removed, and those that it removed come back. An editor may revert within its grant.
//
// If a later change has replaced or deleted what would go back, nothing changes, and the error
// names that version and its author and wraps [ErrRevertConflict]. If history does not reach
// the version, it wraps [ErrVersionGone].
func (s *Signer) Revert(ctx context.Context, ref string, version uint64) (Result, error) {
	return public(s.revert.Revert(ctx, ref, version))
}
