package engine

import (
	"errors"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// causes numbers, from 1, the reasons for a refusal. New ones go at the end.
var causes = []error{
	keyspace.ErrConflict, keyspace.ErrForged, keyspace.ErrRetired, keyspace.ErrUnsupported,
	keyspace.ErrMalformed, keyspace.ErrTooLarge, keyspace.ErrNotAdmitted,
}

// refusal puts an error in the form that crosses the tree.
func refusal(err error) error {
	if err == nil {
		return nil
	}
	cause := slices.IndexFunc(causes, func(cause error) bool { return errors.Is(err, cause) })
	return &overlay.Refusal{Code: uint8(cause + 1), Reason: err.Error()}
}

// A refused is a refusal that has its cause back.
type refused struct {
	*overlay.Refusal
	cause error
}

func (r refused) Unwrap() []error { return []error{r.Refusal, r.cause} }

func withCause(err error) error {
	switch r, ok := errors.AsType[*overlay.Refusal](err); {
	case !ok:
	case r.Code == overlay.RefusedNeed:
		return fmt.Errorf("%w: %w", keyspace.ErrPremature, r)
	case r.Code == overlay.RefusedRequest:
		return fmt.Errorf("%w: %w", keyspace.ErrNotJoint, r)
	case r.Code > 0 && int(r.Code) <= len(causes):
		return refused{r, causes[r.Code-1]}
	}
	return err
}
