package client

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"

	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

// ErrBlocksMissing means that the blocks of a large value were collected or lost.
var ErrBlocksMissing = blocks.ErrMissing

// blocksAtOnce is how many blocks of one value are on their way.
const blocksAtOnce = 8

// Size returns the length of the value, large or not.
func (v *Value) Size() int64 { return sizeOf(keyspace.Plain{Data: v.Data, Large: v.Large}) }

func sizeOf(p keyspace.Plain) int64 {
	if p.Large != nil {
		return p.Large.Size
	}
	return int64(len(p.Data))
}

// Copy writes up to length bytes, from offset, of a value that [Client.Get]
// returned. Of a large one it fetches only the blocks that hold them, and writes
// none before it is verified.
func (c *Client) Copy(ctx context.Context, w io.Writer, v *Value, offset, length int64) error {
	if offset > v.Size() {
		return fmt.Errorf("offset %d is past the end: the value has %d bytes", offset, v.Size())
	}
	if offset < 0 || length < 0 {
		return fmt.Errorf("cannot read %d bytes at offset %d: the value has %d", length, offset, v.Size())
	}
	end := offset + min(length, v.Size()-offset)
	if v.Large == nil {
		_, err := w.Write(v.Data[offset:end])
		return err
	}
	value := blocks.Value{Keyspace: v.Hops[len(v.Hops)-1].Head.Keyspace, Large: *v.Large}
	for offset < end {
		first := offset / keyspace.BlockSize
		batch := make([][]byte, min(blocksAtOnce, (end-1)/keyspace.BlockSize-first+1))
		group, ctx := errgroup.WithContext(ctx)
		for i := range batch {
			group.Go(func() (err error) {
				batch[i], err = c.blobs.block(ctx, value, first+int64(i))
				return err
			})
		}
		if err := group.Wait(); err != nil {
			return err
		}
		for _, block := range batch {
			block = block[offset%keyspace.BlockSize:]
			n, err := w.Write(block[:min(int64(len(block)), end-offset)])
			offset += int64(n)
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// A Keeper is a voter of the root group, with its ID, its State, and how many blocks it is Lacking.
type Keeper = httpapi.KeeperState

// Keepers says how far each keeper is from having every current large value. It is not verified.
func (c *Client) Keepers(ctx context.Context) ([]Keeper, error) {
	q := jsonCall(httpapi.KeepersPath)
	q.wait = httpapi.KeepersTimeout
	answer, err := getJSON[httpapi.Keepers](ctx, &c.conn.exchanger, c.conn.url, q)
	return answer.Keepers, err
}

// LargeUsage returns the bytes that count toward a keyspace's quota, by the root's word.
func (c *Client) LargeUsage(ctx context.Context, id keyspace.ID) (int64, error) {
	answer, err := c.blobs.credentials.doFor(ctx, id, jsonCall(httpapi.UsagePath+id.String()))
	if err != nil {
		return 0, err
	}
	var usage httpapi.Usage
	err = json.Unmarshal(answer, &usage)
	return usage.Used, err
}

// blobs reads and writes the blocks of large values.
type blobs struct {
	conn        *connection
	credentials *credentials
}

func (b blobs) block(ctx context.Context, v blocks.Value, index int64) ([]byte, error) {
	return b.request(ctx, blocks.Request{Op: blocks.GetBlock, Value: v, Index: index})
}

func (b blobs) list(ctx context.Context, v blocks.Value) (blocks.List, error) {
	return b.request(ctx, blocks.Request{Op: blocks.GetList, Value: v})
}

// request sends one, and verifies what it reads. Any of them may be repeated.
func (b blobs) request(ctx context.Context, r blocks.Request) ([]byte, error) {
	q := call{
		method: http.MethodGet, path: httpapi.LargePath + r.Path(), body: r.Body,
		wait: httpapi.ReadTimeout + httpapi.TransferTimeout(blocks.MaxBody), limit: blocks.MaxBody,
	}
	if r.Writes() {
		q.method = http.MethodPost
		return b.credentials.doFor(ctx, r.Value.Keyspace, q)
	}
	answer, err := b.credentials.doFor(ctx, r.Value.Keyspace, q)
	if err != nil {
		return nil, err
	}
	if answer, err = r.Check(answer); err != nil {
		return nil, b.conn.unverified(r.Value.Keyspace, err)
	}
	return answer, nil
}
