package client

import (
	"context"

	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
)

// InView returns a client that finds zones in a view, or for "" among the public ones.
// It shares all else with c. Reading a view's zone takes a credential: see [Client.AddKeyring].
//
// [Client.Lookup] then gives what the view's clients get, which may be from a public zone.
// Whatever else finds a zone fails with [ErrNoZone] unless the view has one of its own.
func (c *Client) InView(name string) *Client { return &Client{c.session, view.Name(name)} }

// View returns what [Client.InView] was given, or "".
func (c *Client) View() string { return string(c.view) }

// viewDirectory is [Client.Directory], but fails if the client's view is not there.
func (c *Client) viewDirectory(
	ctx context.Context, level keyspace.Level, spans ...keyspace.Span,
) (keyspace.Directory, error) {
	if c.view == view.Public {
		return c.Directory(ctx, level, spans...)
	}
	if err := c.view.Check(); err != nil {
		return keyspace.Directory{}, err
	}
	directory, err := c.Directory(ctx, level, append(spans, c.view.Span())...)
	if err == nil {
		_, err = c.view.Read(directory)
	}
	return directory, err
}
