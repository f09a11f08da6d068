package signer

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/loko-dns/loko/internal/charset"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/keyring"
)

// Errors of an editor's edits.
var (
	// ErrNotGranted means that an edit goes beyond the editor's grant, or that it has none.
	ErrNotGranted = edit.ErrNotGranted
	// ErrNoSigner means that no signer is running to apply an edit. Nothing was applied.
	ErrNoSigner = edit.ErrNoSigner
)

// OpenEditorKey reads an editor's key, given as its text or as the path of a file.
//
// A [Signer] with such keys can Set, Add, Delete and Edit records, merge files, and Put and
// Remove entries, as far as its grant allows. It sends each edit through its proxy to a
// signer that is running. All else fails with [ErrNotOwner].
func OpenEditorKey(textOrPath string) (*Keys, error) {
	text := textOrPath
	if !strings.HasPrefix(strings.TrimSpace(text), edit.KeyFamily) || !strings.Contains(text, ":") {
		var err error
		text, err = charset.ReadFile(textOrPath, charset.SmallFile)
		// The path is not quoted, since it may be a mangled key.
		if unread, ok := errors.AsType[*fs.PathError](err); ok {
			return nil, fmt.Errorf("%w: the editor's key is neither what `loko editor add` printed "+
				"nor a file that can be read: %w", ErrNoKey, unread.Err)
		} else if err != nil {
			return nil, err
		}
	}
	key, err := edit.ParseKey(text)
	if err != nil {
		return nil, err
	}
	return (*Keys)(keyring.ForEditor(key)), nil
}

// Trees returns the tree that an editor's key is for, which suits [client.Options.Trees].
// An owner's keys name none.
func (k *Keys) Trees() []keyspace.ID {
	if editor := (*keyring.Ring)(k).Editor(); editor != nil {
		return []keyspace.ID{editor.Tree}
	}
	return nil
}
