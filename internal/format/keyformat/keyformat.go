// Package keyformat tells a key file of a later release from a damaged one, which
// its owner might delete.
package keyformat

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/loko-dns/loko/keyspace"
)

// Check returns an error if text begins with a later version of a format such as
// "loko-master-seed-1". Both may go on after a colon.
func Check(path, text, format string) error {
	found, _, _ := strings.Cut(strings.TrimSpace(text), ":")
	format, _, _ = strings.Cut(format, ":")
	family := strings.TrimRight(format, "0123456789")
	known, _ := strconv.Atoi(format[len(family):])
	digits, related := strings.CutPrefix(found, family)
	if version, err := strconv.Atoi(digits); related && err == nil && version > known {
		return fmt.Errorf("%s has format %d and this release reads format %d, so it was %w",
			path, version, known, keyspace.ErrUnsupported)
	}
	return nil
}
