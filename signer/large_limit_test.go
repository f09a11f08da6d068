package signer_test

import (
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
)

// This signer has no client, so it cannot have made the keyspace.
func TestValueThatIsTooLargeIsRefusedFirst(t *testing.T) {
	data := io.NewSectionReader(strings.NewReader(""), 0, keyspace.MaxLargeSize+1)
	if _, err := new(signer.Signer).PutFrom(t.Context(), "new", "k", data); !errors.Is(err, keyspace.ErrTooLarge) {
		t.Errorf("got %v", err)
	}
}
