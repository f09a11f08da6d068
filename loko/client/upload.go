package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/keyspace"
)

// Upload returns the entry whose value is base with data written at offset. If
// that is large, its blocks are by then on the disks of the root, or of most of
// the root group, and only those that they lacked have been sent. They are
// collected unless a change names them within a day.
//
// With nil data it makes sure that base is still whole, and renews that day.
func (c *Client) Upload(
	ctx context.Context, key keyspace.SigningKey, base keyspace.Plain, offset int64, data *io.SectionReader,
) (keyspace.Plain, error) {
	s := splice{blobs: c.blobs, base: base, data: data, from: offset, to: offset}
	if data != nil {
		s.to += data.Size()
	}
	s.value.Keyspace = key.Keyspace()
	s.value.Size = max(sizeOf(base), s.to)
	switch {
	case base.Link != nil:
		return keyspace.Plain{}, errors.New("the entry is a link: write to its target")
	case offset < 0 || offset > sizeOf(base):
		return keyspace.Plain{}, fmt.Errorf("cannot write at offset %d: the value has %d bytes", offset, sizeOf(base))
	case s.to < offset || s.value.Size > keyspace.MaxLargeSize:
		return keyspace.Plain{}, fmt.Errorf("%w: a value takes at most %d bytes: split it over several entries",
			keyspace.ErrTooLarge, keyspace.MaxLargeSize)
	case s.value.Size <= keyspace.BlockSize:
		block, err := s.block(ctx, 0)
		return keyspace.Plain{Data: block}, err
	}
	list, err := s.list(ctx)
	if err != nil {
		return keyspace.Plain{}, err
	}
	s.value.Root = list.Root()
	if err := s.send(ctx, key.SignUpload(s.value.Large, time.Now()), list); err != nil {
		return keyspace.Plain{}, err
	}
	return keyspace.Plain{Large: new(s.value.Large)}, nil
}

// A splice is a value in the making: base, with data in place of from to to.
type splice struct {
	blobs    blobs
	value    blocks.Value
	base     keyspace.Plain
	data     *io.SectionReader
	from, to int64
}

func (s *splice) largeBase() blocks.Value {
	return blocks.Value{Keyspace: s.value.Keyspace, Large: *s.base.Large}
}

// block makes one block, and fetches base's only if some of that shows.
func (s *splice) block(ctx context.Context, index int64) ([]byte, error) {
	block := make([]byte, s.value.BlockSize(index))
	start := index * keyspace.BlockSize
	end := start + int64(len(block))
	switch {
	case s.from <= start && end <= s.to:
	case s.base.Large == nil:
		copy(block, s.base.Data[start:])
	default:
		old, err := s.blobs.block(ctx, s.largeBase(), index)
		if err != nil {
			return nil, err
		}
		copy(block, old)
	}
	if from, to := max(start, s.from), min(end, s.to); from < to {
		if n, err := s.data.ReadAt(block[from-start:to-start], from-s.from); int64(n) < to-from {
			return nil, fmt.Errorf("read the value: %w", err)
		}
	}
	return block, nil
}

// list hashes the blocks that are not those of a large base.
func (s *splice) list(ctx context.Context) (blocks.List, error) {
	list := blocks.NewList(s.value)
	first, end := int64(0), s.value.Size
	if s.base.Large != nil {
		old, err := s.blobs.list(ctx, s.largeBase())
		copy(list, old)
		if err != nil || s.from == s.to {
			return list, err
		}
		first, end = s.from/keyspace.BlockSize, s.to
	}
	for i := first; i*keyspace.BlockSize < end; i++ {
		block, err := s.block(ctx, i)
		if err := errors.Join(err, ctx.Err()); err != nil {
			return nil, err
		}
		list.Set(i, block)
	}
	return list, nil
}

func (s *splice) send(ctx context.Context, upload []byte, list blocks.List) error {
	missing, err := s.blobs.request(ctx, blocks.Request{
		Op: blocks.PutList, Value: s.value, Body: append(upload, list...),
	})
	if err != nil {
		return err
	}
	if int64(len(missing)) != s.value.Count() {
		return s.blobs.conn.notAProxy()
	}
	group, sending := errgroup.WithContext(ctx)
	group.SetLimit(blocksAtOnce)
	for i := int64(0); i < s.value.Count() && sending.Err() == nil; i++ {
		if missing[i] == 0 {
			continue
		}
		group.Go(func() error {
			block, err := s.block(sending, i)
			if err != nil {
				return err
			}
			if !list.Matches(i, block) {
				return errors.New("the data changed while it was being stored: try again once it is at rest")
			}
			_, err = s.blobs.request(sending, blocks.Request{
				Op: blocks.PutBlock, Value: s.value, Index: i, Body: block,
			})
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return ctx.Err()
}
