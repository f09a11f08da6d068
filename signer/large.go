package signer

import (
	"bytes"
	"context"
	"fmt"
	"io"

	"github.com/loko-dns/loko/keyspace"
)

// PutFrom is [Signer.Put] for data of any size up to [keyspace.MaxLargeSize]. More
// than one block makes a large value. The data is read twice, a block at a time.
func (s *Signer) PutFrom(ctx context.Context, ref, name string, data *io.SectionReader) (Result, error) {
	if err := checkEntry(name, keyspace.Plain{}.Edit(name)); err != nil {
		return Result{}, err
	}
	if data.Size() > keyspace.MaxLargeSize { // before a keyspace is made for it
		return Result{}, fmt.Errorf("%w: the value has %d bytes, and the limit is %d: split it", keyspace.ErrTooLarge, data.Size(), keyspace.MaxLargeSize)
	}
	t, err := s.findOrCreate(ctx, ref)
	if err != nil {
		return Result{}, err
	}
	state := keyspace.Empty(t.key.id) // a small value needs no key to upload with
	if data.Size() > keyspace.BlockSize {
		if state, err = s.client.Read(ctx, t.key.id, linearizable); err != nil {
			return Result{}, err
		}
	}
	value, err := s.upload(ctx, t, state, keyspace.Plain{}, 0, data)
	if err != nil {
		return Result{}, err
	}
	return s.put(ctx, t, value.Edit(name))
}

// Overwrite replaces part of a value in one change, and extends it if the data
// runs past its end. Of a large value, only the blocks that change are sent.
func (s *Signer) Overwrite(ctx context.Context, ref, name string, offset int64, data *io.SectionReader) (Result, error) {
	put := keyspace.Plain{}.Edit(name)
	if err := checkEntry(name, put); err != nil {
		return Result{}, err
	}
	t, err := s.find(ctx, ref)
	if err != nil {
		return Result{}, err
	}
	var uploadedOver []byte
	edit := func(state *keyspace.State) ([]keyspace.Edit, error) {
		old, ok, err := state.Tree().Get(put.Key)
		switch {
		case err != nil:
			return nil, err
		case !ok:
			return nil, fmt.Errorf("%s has no entry %q to overwrite: store it whole first", t.name, name)
		case uploadedOver != nil && bytes.Equal(old, uploadedOver):
			return []keyspace.Edit{put}, nil
		}
		value, err := keyspace.ParsePlain(old)
		if err == nil {
			value, err = s.upload(ctx, t, state, value, offset, data)
		}
		put, uploadedOver = value.Edit(name), old
		return []keyspace.Edit{put}, err
	}
	// A long upload must not hold the keyspace's turn, or use up the time for conflicts.
	state, err := s.client.Read(ctx, t.key.id, linearizable, spansOf(put)...)
	if err == nil {
		_, err = edit(state)
	}
	if err != nil {
		return Result{}, err
	}
	return s.commit(ctx, t, spansOf(put), edit)
}

func (s *Signer) upload(ctx context.Context, t target, state *keyspace.State, base keyspace.Plain, offset int64, data *io.SectionReader) (keyspace.Plain, error) {
	key, err := t.keyAfter(state.Head())
	if err != nil {
		return keyspace.Plain{}, err
	}
	return s.client.Upload(ctx, key, base, offset, data)
}

// secureBlocks makes sure that each large value in a change is whole, and will
// not be collected before the change commits.
func (s *Signer) secureBlocks(ctx context.Context, key keyspace.SigningKey, edits []keyspace.Edit) error {
	plainClass := keyspace.PlainKey("")
	for _, e := range edits {
		if !bytes.HasPrefix(e.Key, plainClass) {
			continue
		}
		if value, _ := keyspace.ParsePlain(e.Value); value.Large != nil {
			if _, err := s.client.Upload(ctx, key, value, 0, nil); err != nil {
				return fmt.Errorf("nothing was applied, since entry %q would be unreadable: %w", keyspace.PlainName(e.Key), err)
			}
		}
	}
	return nil
}
