package loko_test

import (
	"errors"
	"testing"

	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/loko/client"
)

func TestErrorsAreThoseOfTheClient(t *testing.T) {
	for here, there := range map[error]error{
		loko.ErrUnreachable:   client.ErrUnreachable,
		loko.ErrNotReady:      client.ErrNotReady,
		loko.ErrUntrusted:     client.ErrUntrusted,
		loko.ErrUnverified:    client.ErrUnverified,
		loko.ErrRollback:      client.ErrRollback,
		loko.ErrFork:          client.ErrFork,
		loko.ErrEmpty:         client.ErrEmpty,
		loko.ErrNoZone:        client.ErrNoZone,
		loko.ErrNoKeyspace:    client.ErrNoKeyspace,
		loko.ErrLinkLoop:      client.ErrLinkLoop,
		loko.ErrBlocksMissing: client.ErrBlocksMissing,
	} {
		if !errors.Is(there, here) {
			t.Errorf("%q is another value in package client", here)
		}
	}
}
