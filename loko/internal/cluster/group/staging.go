package group

import (
	"bytes"
	"fmt"
	"io"
	"sync"

	"github.com/loko-dns/loko/keyspace"
)

// A staging is what a member has of a change or an entry that is logged in parts.
type staging struct {
	parts []part
	size  int64
	// change parses the parts, once. It is set when they are complete.
	change func() (*keyspace.Change, error)
}

func (s *staging) complete() bool { return s.size == s.parts[0].Total }

func (s *staging) reader() io.Reader {
	readers := make([]io.Reader, len(s.parts))
	for i, p := range s.parts {
		readers[i] = bytes.NewReader(p.data)
	}
	return io.MultiReader(readers...)
}

// Stagings change only as the log says, so they are the same at every member. The
// leader's [stager] keeps them within bounds, and a new leadership starts with none.
type stagings map[stagingID]*staging

// add returns the staging if the part has completed it.
//
// A member that has run an earlier release may have missed parts. It ignores the
// rest, and the leader, which has seen that release, does not refer to them.
func (all stagings) add(p part) (completed *staging) {
	s := all[p.Staging]
	if s == nil {
		s = &staging{}
	}
	if p.Offset != s.size || s.change != nil {
		return nil
	}
	s.parts = append(s.parts, p)
	s.size += int64(len(p.data))
	all[p.Staging] = s
	if !s.complete() {
		return nil
	}
	s.change = sync.OnceValues(func() (*keyspace.Change, error) { return keyspace.ReadChange(s.reader(), nil) })
	return s
}

// take removes a complete staging, and returns it.
func (all stagings) take(id stagingID) (*staging, error) {
	s := all[id]
	if s == nil || s.change == nil {
		return nil, fmt.Errorf("the parts of staging %d are missing", id)
	}
	delete(all, id)
	return s, nil
}

func (all stagings) size() (bytes int64) {
	for _, s := range all {
		bytes += s.size
	}
	return bytes
}

func (all stagings) parts() (parts []part) {
	for _, s := range all {
		parts = append(parts, s.parts...)
	}
	return parts
}
