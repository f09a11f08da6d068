package plain

import (
	"bytes"
	"context"
	"fmt"
	"io"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/report"
)

// PutFrom does the work of Signer.PutFrom.
func (s *Service) PutFrom(ctx context.Context, ref, name string, data *io.SectionReader) (report.Result, error) {
	if err := checkEntry(name, keyspace.Plain{}.Edit(name)); err != nil {
		return report.Result{}, err
	}
	if data.Size() > keyspace.MaxLargeSize { // before a keyspace is made for it
		return report.Result{}, fmt.Errorf("%w: the value has %d bytes, and the limit is %d: split it",
			keyspace.ErrTooLarge, data.Size(), keyspace.MaxLargeSize)
	}
	t, err := s.findOrCreate(ctx, ref)
	if err != nil {
		return report.Result{}, err
	}
	if t.Editor != nil {
		return s.putSmall(ctx, t, name, data)
	}
	state := keyspace.Empty(t.ID) // a small value needs no key to upload with
	if data.Size() > keyspace.BlockSize {
		if state, err = s.Client.Read(ctx, t.ID, commit.Linearizable); err != nil {
			return report.Result{}, err
		}
	}
	value, err := s.upload(ctx, t, state, keyspace.Plain{}, 0, data)
	if err != nil {
		return report.Result{}, err
	}
	return s.put(ctx, t, value.Edit(name))
}

// putSmall is PutFrom for an editor, which cannot upload blocks.
func (s *Service) putSmall(
	ctx context.Context, t commit.Target, name string, data *io.SectionReader,
) (report.Result, error) {
	if data.Size() > keyspace.BlockSize {
		return report.Result{}, fmt.Errorf("%w: the value has %d bytes, and an editor's may have %d: "+
			"split it, or store it with the owner's keys", keyspace.ErrTooLarge, data.Size(), keyspace.BlockSize)
	}
	value, err := io.ReadAll(io.NewSectionReader(data, 0, data.Size()))
	if err != nil {
		return report.Result{}, err
	}
	return s.put(ctx, t, keyspace.Plain{Data: value}.Edit(name))
}

// Overwrite does the work of Signer.Overwrite.
func (s *Service) Overwrite(
	ctx context.Context, ref, name string, offset int64, data *io.SectionReader,
) (report.Result, error) {
	put := keyspace.Plain{}.Edit(name)
	if err := checkEntry(name, put); err != nil {
		return report.Result{}, err
	}
	t, err := s.Finder.Find(ctx, ref)
	if err != nil {
		return report.Result{}, err
	}
	var uploadedOver []byte
	edit := func(state *keyspace.State) ([]keyspace.Edit, error) {
		old, ok, err := state.Tree().Get(put.Key)
		switch {
		case err != nil:
			return nil, err
		case !ok:
			return nil, fmt.Errorf("%s has no entry %q to overwrite: store it whole first", t.Name, name)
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
	state, err := s.Client.Read(ctx, t.ID, commit.Linearizable, commit.SpansOf(put)...)
	if err == nil {
		_, err = edit(state)
	}
	if err != nil {
		return report.Result{}, err
	}
	return s.Committer.Commit(ctx, t, commit.SpansOf(put), edit)
}

func (s *Service) upload(
	ctx context.Context, t commit.Target, state *keyspace.State, base keyspace.Plain, offset int64,
	data *io.SectionReader,
) (keyspace.Plain, error) {
	key, err := t.KeyAfter(state.Head())
	if err != nil {
		return keyspace.Plain{}, err
	}
	return s.Client.Upload(ctx, key, base, offset, data)
}
