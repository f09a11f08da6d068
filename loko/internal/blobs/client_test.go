package blobs

import (
	"context"
	"errors"
	"io"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// keepersThat returns a client whose keeper number i fails with errs[i], and those keepers.
func keepersThat(errs ...error) (*Client, []keyspace.ID) {
	ids := make([]keyspace.ID, len(errs))
	for i := range ids {
		ids[i][0] = byte(i)
	}
	ask := func(_ context.Context, id keyspace.ID, _ blocks.Request) ([]byte, error) { return nil, errs[id[0]] }
	return &Client{Lease: time.Second, Ask: ask}, ids
}

func TestAWriteNeedsAMajority(t *testing.T) {
	down, refused := overlay.ErrUnavailable, keyspace.ErrNotAdmitted
	for _, c := range []struct {
		keepers []error
		want    error
	}{
		{[]error{nil}, nil},
		{[]error{nil, down, nil}, nil},
		{[]error{nil, down}, down},
		{[]error{down, nil, down}, down},
		{[]error{down, refused, down}, refused},
	} {
		client, ids := keepersThat(c.keepers...)
		if _, err := client.spread(t.Context(), blocks.Request{Op: blocks.PutBlock}, ids); !errors.Is(err, c.want) {
			t.Errorf("keepers %v: got %v, want %v", c.keepers, err, c.want)
		}
	}
}

func TestBlocksAreMissingOnlyIfEveryKeeperSaysSo(t *testing.T) {
	for last, want := range map[error]error{
		blocks.ErrMissing: blocks.ErrMissing,
		io.EOF:            overlay.ErrUnavailable,
	} {
		client, ids := keepersThat(blocks.ErrMissing, blocks.ErrMissing, last)
		if _, err := client.fetch(t.Context(), blocks.Request{Op: blocks.GetList}, ids); !errors.Is(err, want) {
			t.Errorf("the last keeper says %v: got %v, want %v", last, err, want)
		}
	}
}
