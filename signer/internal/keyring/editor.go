package keyring

import (
	"fmt"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
)

// ForEditor returns a ring that signs edits, and no heads.
func ForEditor(key edit.Key) *Ring { return &Ring{editor: &key} }

// Editor returns the key of a ring that [ForEditor] made, or else nil.
func (k *Ring) Editor() *edit.Key {
	if k == nil {
		return nil
	}
	return k.editor
}

// EditorAuthority stands for a keyspace that an editor may have a grant in.
func (k *Ring) EditorAuthority(name string, id keyspace.ID) Authority {
	origin, in := view.Split(name)
	return Authority{ID: id, Name: origin, View: in, Editor: k.editor}
}

// CheckNotEditor refuses an editor what takes an owner's keys.
func (k *Ring) CheckNotEditor() error {
	if k.Editor() != nil {
		return notForEditor(k.editor)
	}
	return nil
}

func notForEditor(key *edit.Key) error {
	return fmt.Errorf("%w: this is the key of editor %s, which can set, add and delete records, "+
		"merge files and put entries: anything else takes the owner's keys", ErrNotOwner, key.Name)
}
