package client

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/loko-dns/loko/keyspace"
)

const forkFormat = "loko-fork-1"

// A Fork is two heads of one keyspace that no single history holds. Its JSON is
// evidence that anyone can check, and decoding it checks it.
type Fork struct {
	Heads [2]keyspace.Head
	// Proxies says who showed each head. That is only the auditor's word.
	Proxies [2]string
}

// A ForkError is [ErrFork] with its evidence.
type ForkError struct {
	Fork Fork
	// File holds the evidence too, if the client's pins are kept in a folder.
	File string

	err error
}

func (e *ForkError) Error() string { return e.err.Error() }

// Unwrap returns an error that wraps [ErrFork].
func (e *ForkError) Unwrap() error { return e.err }

// Check returns an error unless the heads contradict each other: they have one
// version and two histories, or one is of the next version and follows another.
func (f Fork) Check() error {
	a, b := f.Heads[0], f.Heads[1]
	if a.Version > b.Version {
		a, b = b, a
	}
	twoHistories := b.Version == a.Version && b.History() != a.History()
	followsAnother := b.Version == a.Version+1 && b.Previous != a.History()
	if a.Keyspace == b.Keyspace && a.Version > 0 && (twoHistories || followsAnother) {
		return nil
	}
	return errors.New("the two heads do not contradict each other")
}

type forkJSON struct {
	Format string `json:"format"`
	// Keyspace and Version are for people to read.
	Keyspace keyspace.ID `json:"keyspace"`
	Version  uint64      `json:"version"`
	Heads    [2][]byte   `json:"heads"`
	Proxies  [2]string   `json:"proxies"`
}

// Version returns a version of which there are two.
func (f Fork) Version() uint64 { return min(f.Heads[0].Version, f.Heads[1].Version) }

// MarshalJSON implements [json.Marshaler].
func (f Fork) MarshalJSON() ([]byte, error) {
	j := forkJSON{Format: forkFormat, Keyspace: f.Heads[0].Keyspace, Version: f.Version(), Proxies: f.Proxies}
	for i, head := range f.Heads {
		j.Heads[i], _ = head.MarshalBinary() // never fails
	}
	return json.Marshal(j)
}

// UnmarshalJSON implements [json.Unmarshaler]. It verifies both signatures, and
// that the heads show the fork that is claimed.
func (f *Fork) UnmarshalJSON(text []byte) (err error) {
	var j forkJSON
	if err := json.Unmarshal(text, &j); err != nil {
		return err
	}
	if j.Format != forkFormat {
		return fmt.Errorf("not evidence of format %s", forkFormat)
	}
	for i, encoded := range j.Heads {
		if f.Heads[i], err = keyspace.ParseHead(encoded); err != nil {
			return err
		}
	}
	if f.Heads[0].Keyspace != j.Keyspace || f.Version() != j.Version {
		return errors.New("the heads are not of the keyspace and version that are claimed")
	}
	f.Proxies = j.Proxies
	return f.Check()
}
