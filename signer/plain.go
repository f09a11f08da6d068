package signer

import (
	"context"
	"io"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/plain"
)

// Create makes an empty plain keyspace, unless this owner has it already. Its
// first version holds only its policy, so that absence there can be proved.
// A name that is not yet admitted needs the operator's seed.
func (s *Signer) Create(ctx context.Context, name string) (Result, error) {
	return public(s.plain.Create(ctx, name))
}

// Put stores a plain entry or a link. If ref is a plain name that no keyspace
// has yet, it makes one, which needs the operator's seed.
func (s *Signer) Put(ctx context.Context, ref, name string, value keyspace.Plain) (Result, error) {
	return public(s.plain.Put(ctx, ref, name, value))
}

// PutFrom is [Signer.Put] for data of any size up to [keyspace.MaxLargeSize]. More
// than one block makes a large value. The data is read twice, a block at a time.
func (s *Signer) PutFrom(ctx context.Context, ref, name string, data *io.SectionReader) (Result, error) {
	return public(s.plain.PutFrom(ctx, ref, name, data))
}

// Overwrite replaces part of a value in one change, and extends it if the data
// runs past its end. Of a large value, only the blocks that change are sent.
func (s *Signer) Overwrite(
	ctx context.Context, ref, name string, offset int64, data *io.SectionReader,
) (Result, error) {
	return public(s.plain.Overwrite(ctx, ref, name, offset, data))
}

// Remove deletes a plain entry or a link.
func (s *Signer) Remove(ctx context.Context, ref, name string) (Result, error) {
	return public(s.plain.Remove(ctx, ref, name))
}

// An Entry is a plain entry in [Signer.Transact].
type Entry struct {
	// Ref names the keyspace, and Name the entry.
	Ref, Name string
	// Value is nil if there is no such entry.
	Value *keyspace.Plain
}

// Transact reads entries of existing keyspaces at one instant, lets change set their
// values, and commits all of those or none. After a conflict, change is called again
// with newer ones. It returns a result for each keyspace, in order of first mention.
func (s *Signer) Transact(ctx context.Context, change func() error, entries ...*Entry) ([]Result, error) {
	inner := convertAll(entries, func(e *Entry) *plain.Entry { return (*plain.Entry)(e) })
	results, err := s.plain.Transact(ctx, change, inner...)
	return convertAll(results, resultOf), err
}

// SetPolicy changes a keyspace's policy, and returns it as it then stands.
// After a conflict, change is called again with the newer policy.
func (s *Signer) SetPolicy(
	ctx context.Context, ref string, change func(*keyspace.Policy) error,
) (keyspace.Policy, Result, error) {
	policy, result, err := s.plain.SetPolicy(ctx, ref, change)
	if result.Changed && keyring.IsZone(result.Name) {
		result.Warnings = append(result.Warnings, s.catalogs.ZonesChanged(ctx, result.Name)...)
	}
	return policy, resultOf(result), err
}
