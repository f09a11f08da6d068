// Package members follows the zones that other servers' catalogs list (RFC 9432 §5).
//
// A catalog itself is not stored in the tree. Each zone that one brings in has a note with the
// catalog's name, so any signer with the keys can go on where another stopped.
package members

import (
	"context"
	"errors"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/apply"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/keyring"
)

var (
	catalogKey   = []byte(apply.MemberKey)
	unlistedKey  = []byte(apply.MemberKey + "/unlisted")
	followingKey = []byte(httpapi.FollowingKey)

	standingSpans = []keyspace.Span{keyspace.Key(catalogKey), keyspace.Key(unlistedKey), keyspace.Key(followingKey)}
)

// A standing is how a zone of the tree stands to catalogs. It is zero for one that came from elsewhere.
type standing struct {
	// catalog brought the zone in, and still may change and remove it.
	catalog string
	// unlisted says that the catalog has dropped it, and that its removal waits for the operator.
	unlisted bool
	// released says that its owner has taken it from a catalog, by whatever ends a follow.
	released bool
}

func standingIn(tree keyspace.Tree) standing {
	catalog, noted, _ := tree.Get(catalogKey) // standingSpans have been read
	_, unlisted, _ := tree.Get(unlistedKey)
	_, following, _ := tree.Get(followingKey)
	if !following {
		return standing{released: noted}
	}
	return standing{catalog: string(catalog), unlisted: unlisted}
}

func (s standing) edits() []keyspace.Edit {
	unlisted := keyspace.Edit{Key: unlistedKey, Delete: true}
	if s.unlisted {
		unlisted = keyspace.Edit{Key: unlistedKey, Value: []byte{}}
	}
	return []keyspace.Edit{{Key: catalogKey, Value: []byte(s.catalog)}, unlisted}
}

// Disown returns the edits by which a zone that is followed by name ceases to be any catalog's.
func Disown() []keyspace.Edit {
	return []keyspace.Edit{{Key: catalogKey, Delete: true}, {Key: unlistedKey, Delete: true}}
}

// IsMember reports whether a whole zone is a catalog's to change.
func IsMember(tree keyspace.Tree) bool { return standingIn(tree).catalog != "" }

// readStanding takes no other owner's word that a zone is a member.
func readStanding(
	ctx context.Context, files *apply.Service, origin string, id keyspace.ID, level keyspace.Level,
) (standing, error) {
	if _, err := files.Finder.Own(ctx, origin, id, 0); errors.Is(err, keyring.ErrNotOwner) {
		return standing{}, nil
	} else if err != nil {
		return standing{}, err
	}
	state, err := files.Client.Read(ctx, id, level, standingSpans...)
	if err != nil {
		return standing{}, err
	}
	return standingIn(state.Tree()), nil
}

// rewrite changes a zone's standing, unless somebody else has.
func rewrite(ctx context.Context, files *apply.Service, origin string, from, to standing) error {
	t, err := files.Finder.Find(ctx, origin)
	if err != nil {
		return err
	}
	_, err = files.Committer.Commit(ctx, t, standingSpans, func(state *keyspace.State) ([]keyspace.Edit, error) {
		if standingIn(state.Tree()) != from {
			return nil, nil
		}
		return to.edits(), nil
	})
	return err
}

// remove removes a zone if it still has a standing.
func remove(ctx context.Context, files *apply.Service, origin string, seen standing) (removed bool, _ error) {
	t, err := files.Finder.Find(ctx, origin)
	if err != nil {
		return false, err
	}
	now, err := readStanding(ctx, files, origin, t.ID, commit.Linearizable)
	if err != nil || now != seen {
		return false, err
	}
	_, err = files.Operator.RemoveZone(ctx, origin)
	return err == nil, err
}
