package client

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
)

// MaxLinks is how many links [Client.Get] follows.
const MaxLinks = 16

// FindKeyspace returns the keyspace that a user means by ref: an ID, the origin
// of a zone (anything with a dot), or else the name of a plain keyspace.
func (c *Client) FindKeyspace(ctx context.Context, ref string, level keyspace.Level) (keyspace.ID, error) {
	if id, err := keyspace.ParseID(ref); err == nil {
		return id, nil
	}
	if strings.Contains(ref, ".") {
		zone, err := c.Zone(ctx, ref, level)
		return zone.Keyspace, err
	}
	if c.view != view.Public {
		return keyspace.ID{}, view.NotZone(ref)
	}
	directory, err := c.Directory(ctx, level, keyspace.AdmissionsSpan())
	if err != nil {
		return keyspace.ID{}, err
	}
	admissions, err := directory.Admissions()
	if err != nil {
		return keyspace.ID{}, err
	}
	var found []keyspace.ID
	for id, a := range admissions {
		if a.Kind == keyspace.KindData && a.Name == ref {
			found = append(found, id)
		}
	}
	switch len(found) {
	case 0:
		return keyspace.ID{}, fmt.Errorf("%w: none is named %q: check the spelling against `loko status`, "+
			"or end a zone's name with a dot", ErrNoKeyspace, ref)
	case 1:
		return found[0], nil
	}
	return keyspace.ID{}, fmt.Errorf("%d keyspaces are named %q: give the ID of one", len(found), ref)
}

// A Hop is one verified read on the way to a value.
type Hop struct {
	Head keyspace.Head // of the keyspace that was read
	Name string        // that was looked up there
}

// A Value is the end of a plain lookup.
type Value struct {
	Found bool // false if the entry is proven absent
	Data  []byte
	// Large is set in place of Data if the value is large: read it with [Client.Copy].
	Large *keyspace.Large
	Hops  []Hop // the last is where the entry is, or would be
}

// Get returns a plain entry, following links from keyspace to keyspace and
// verifying each step against the key that the step before named.
//
// Names are paths. If "a/b/c" has no entry, a link at "a/b", or else at "a", is
// followed with the rest of the name added to its path.
func (c *Client) Get(ctx context.Context, id keyspace.ID, name string, level keyspace.Level) (*Value, error) {
	value := new(Value)
	var visited []keyspace.Link
	for at := (keyspace.Link{Keyspace: id, Path: name}); ; {
		if slices.Contains(visited, at) {
			return nil, fmt.Errorf("%w: they loop back to %q in keyspace %s: change or delete one of them",
				ErrLinkLoop, at.Path, at.Keyspace)
		}
		if len(visited) > MaxLinks {
			return nil, fmt.Errorf("%w: %q leads through more than %d: shorten the chain, or break its loop",
				ErrLinkLoop, name, MaxLinks)
		}
		visited = append(visited, at)
		head, plain, found, err := c.readEntry(ctx, at, level)
		if err != nil {
			return nil, err
		}
		value.Hops = append(value.Hops, Hop{head, at.Path})
		if plain.Link == nil {
			value.Found, value.Data, value.Large = found, plain.Data, plain.Large
			return value, nil
		}
		at = *plain.Link
	}
}

// readEntry returns the entry at a path, or the link that stands for it.
func (c *Client) readEntry(
	ctx context.Context, at keyspace.Link, level keyspace.Level,
) (head keyspace.Head, plain keyspace.Plain, found bool, err error) {
	if len(keyspace.PlainKey(at.Path)) > keyspace.MaxKeySize {
		return head, plain, false, fmt.Errorf("%w: a name takes at most %d bytes",
			keyspace.ErrTooLarge, keyspace.MaxKeySize-1)
	}
	var names []string // longest first
	var spans []keyspace.Span
	for end := len(at.Path); end >= 0; end = strings.LastIndexByte(at.Path[:end], '/') {
		names = append(names, at.Path[:end])
		spans = append(spans, keyspace.Key(keyspace.PlainKey(at.Path[:end])))
	}
	state, err := c.readSigned(ctx, at.Keyspace, level, spans...)
	if err != nil {
		return head, plain, false, err
	}
	for _, name := range names {
		stored, ok, err := state.Tree().Get(keyspace.PlainKey(name))
		if ok {
			plain, err = keyspace.ParsePlain(stored)
		}
		switch {
		case err != nil:
			return head, plain, false, fmt.Errorf("entry %q of keyspace %s: %w", name, at.Keyspace, err)
		case ok && name == at.Path:
			return state.Head(), plain, true, nil
		case ok && plain.Link != nil:
			plain.Link.Path = joinPath(plain.Link.Path, at.Path[len(name)+1:])
			return state.Head(), plain, true, nil
		}
	}
	return state.Head(), keyspace.Plain{}, false, nil
}

func joinPath(base, rest string) string {
	if base == "" {
		return rest
	}
	return strings.TrimSuffix(base, "/") + "/" + rest
}

// An Entry is a plain entry and its name.
type Entry struct {
	Name string
	keyspace.Plain
}

// List returns, in order, all plain entries whose names start with prefix.
// It does not follow links.
func (c *Client) List(ctx context.Context, id keyspace.ID, prefix string, level keyspace.Level) ([]Entry, error) {
	span := keyspace.Prefix(keyspace.PlainKey(prefix))
	state, err := c.readSigned(ctx, id, level, span)
	if err != nil {
		return nil, err
	}
	stored, err := state.Tree().Scan(span)
	if err != nil {
		return nil, err
	}
	var entries []Entry
	for key, value := range stored {
		plain, err := keyspace.ParsePlain(value)
		if err != nil {
			return nil, fmt.Errorf("entry %q of keyspace %s: %w", keyspace.PlainName(key), id, err)
		}
		entries = append(entries, Entry{keyspace.PlainName(key), plain})
	}
	return entries, nil
}
