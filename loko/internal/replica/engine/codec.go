package engine

import (
	"fmt"
	"io"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// A codec carries keyspaces over a link.
type codec struct{ engine *Engine }

func (codec) WriteState(w io.Writer, s *keyspace.State) error {
	return writeOptional(w, s.Version() > 0, s)
}

func writeOptional(w io.Writer, present bool, v io.WriterTo) error {
	if !present {
		_, err := w.Write([]byte{0})
		return err
	}
	if _, err := w.Write([]byte{1}); err != nil {
		return err
	}
	_, err := v.WriteTo(w)
	return err
}

func readPresence(r io.Reader) (bool, error) {
	var present [1]byte
	_, err := io.ReadFull(r, present[:])
	return err == nil && present[0] != 0, err
}

func (c codec) ReadState(r io.Reader, id overlay.ID) (*keyspace.State, error) {
	if present, err := readPresence(r); !present {
		return keyspace.Empty(keyspace.ID(id)), err
	}
	state, err := keyspace.ReadState(r, keyspace.ID(id))
	if err == nil {
		c.engine.prepareLarge(c.engine.Held(state.ID()), state, nil)
	}
	return state, err
}

func (codec) WriteUpdate(w io.Writer, u update) error {
	return writeOptional(w, u.change != nil, u.change)
}

func (c codec) ReadUpdate(r io.Reader, id overlay.ID) (update, error) {
	if present, err := readPresence(r); !present {
		return update{}, err
	}
	change, err := keyspace.ReadChange(r, func(h keyspace.Head) error {
		if h.Keyspace != keyspace.ID(id) {
			return fmt.Errorf("%w: a change to %s came as one to %s", keyspace.ErrForged, h.Keyspace, keyspace.ID(id))
		}
		return nil
	})
	if err != nil {
		return update{}, err
	}
	return c.engine.prepare(change), nil
}
