// Package directory works with a tree's directory. A [Finder] reads it, to turn names
// into targets. An [Operator] changes it: admissions, zones, invites and the root group.
package directory

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/edit/grant"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/keyring"
)

// A Finder finds the keyspace that a name means, and the authority to sign for it.
// Zones are those of its client's view, unless a name is qualified by another.
type Finder struct {
	Client *client.Client
	Keys   *keyring.Ring // nil if the signer can only read
}

// View returns the view in which zones are found.
func (f *Finder) View() view.Name { return view.Name(f.Client.View()) }

// qualify returns the name under which the keyspace with a canonical name is admitted.
func (f *Finder) qualify(name string) (string, error) {
	if _, in := view.Split(name); in != view.Public {
		return name, nil
	}
	if f.View() != view.Public && !keyring.IsZone(name) {
		return "", view.NotZone(name)
	}
	return f.View().Qualify(name), nil
}

// Zones returns the keyspace of each zone by origin, and the directory that says so.
func (f *Finder) Zones(ctx context.Context, level keyspace.Level) (map[string]keyspace.ID, keyspace.Directory, error) {
	directory, err := f.Client.Directory(ctx, level, f.View().ZonesSpan())
	if err != nil {
		return nil, directory, err
	}
	zones, err := f.View().Zones(directory)
	return zones, directory, err
}

// KeyspaceID does the work of Signer.KeyspaceID.
func (f *Finder) KeyspaceID(ctx context.Context, name string) (keyspace.ID, error) {
	if f.Keys == nil {
		return keyspace.ID{}, keyring.ErrNoKeys
	}
	name, err := keyring.Canonical(name)
	if err != nil {
		return keyspace.ID{}, err
	}
	if editor := f.Keys.Editor(); editor != nil {
		return f.granting(ctx, name, editor)
	}
	key, err := f.Authority(ctx, name)
	return key.ID, err
}

// granting returns the keyspace with a name, if an editor has a grant there.
func (f *Finder) granting(ctx context.Context, name string, editor *edit.Key) (keyspace.ID, error) {
	id, err := f.Client.FindKeyspace(ctx, name, commit.Linearizable)
	if err != nil {
		return keyspace.ID{}, err
	}
	state, err := f.Client.Read(ctx, id, commit.Linearizable, grant.Span(editor.Name))
	if err == nil {
		_, err = grant.Authenticate(state.Tree(), editor.Name, editor.Public(), time.Now())
	}
	if errors.Is(err, edit.ErrNotGranted) || errors.Is(err, keyspace.ErrPrivate) {
		return keyspace.ID{}, fmt.Errorf("%w: %s: %w", keyring.ErrNotOwner, name, err)
	}
	return id, err
}

// Authority returns the means to sign for a canonical name in the proxy's tree.
func (f *Finder) Authority(ctx context.Context, name string) (keyring.Authority, error) {
	if f.Keys == nil {
		return keyring.Authority{}, keyring.ErrNoKeys
	}
	tree, err := f.Client.Tree(ctx)
	if err != nil {
		return keyring.Authority{}, err
	}
	name, err = f.qualify(name)
	if err != nil {
		return keyring.Authority{}, err
	}
	return f.Keys.Authority(tree, name)
}

// Own returns the keyspace id as a target, if it is this owner's by that name.
func (f *Finder) Own(ctx context.Context, name string, id keyspace.ID, admission uint64) (commit.Target, error) {
	name, err := f.qualify(name)
	if err != nil {
		return commit.Target{}, err
	}
	if f.Keys.Editor() != nil {
		return commit.Target{Authority: f.Keys.EditorAuthority(name, id), Admission: admission}, nil
	}
	key, err := f.Authority(ctx, name)
	if err != nil {
		return commit.Target{}, err
	}
	if key.ID != id {
		return commit.Target{}, f.Keys.NotOwner(name)
	}
	return commit.Target{Authority: key, Admission: admission}, nil
}

// Find returns the existing keyspace that ref means.
func (f *Finder) Find(ctx context.Context, ref string) (commit.Target, error) {
	if keyring.IsZone(ref) {
		zone, err := f.Client.Zone(ctx, ref, commit.Linearizable)
		if err != nil {
			return commit.Target{}, err
		}
		_, in := view.Split(ref)
		return f.Own(ctx, in.Qualify(zone.Origin), zone.Keyspace, zone.Directory)
	}
	if id, err := keyspace.ParseID(ref); err == nil {
		return f.FindID(ctx, id)
	}
	// Trying this owner's ID first spares reading all admissions.
	id, err := f.KeyspaceID(ctx, ref)
	if err != nil {
		return commit.Target{}, err
	}
	t, err := f.FindID(ctx, id)
	if !errors.Is(err, client.ErrNoKeyspace) {
		return t, err
	}
	if id, err = f.Client.FindKeyspace(ctx, ref, commit.Linearizable); err != nil {
		return commit.Target{}, err
	}
	return f.FindID(ctx, id)
}

// FindZone is [Finder.Find] for a zone, whose origin may lack a dot.
func (f *Finder) FindZone(ctx context.Context, origin string) (commit.Target, error) {
	if origin == "" {
		return commit.Target{}, errors.New("name a zone, such as example.com")
	}
	return f.Find(ctx, keyring.Absolute(origin))
}

// FindID returns the keyspace with an ID, if it is this owner's.
func (f *Finder) FindID(ctx context.Context, id keyspace.ID) (commit.Target, error) {
	directory, err := f.Client.Directory(ctx, commit.Linearizable, keyspace.AdmissionSpan(id))
	if err != nil {
		return commit.Target{}, err
	}
	admission, ok, err := directory.Admission(id)
	if err != nil {
		return commit.Target{}, err
	}
	if !ok || admission.Kind != keyspace.KindData {
		return commit.Target{}, NotData(id)
	}
	if _, in := view.Split(admission.Name); in != f.View() && f.View() != view.Public {
		return commit.Target{}, fmt.Errorf("keyspace %s is not in view %s: leave out the view", id, f.View())
	}
	return f.Own(ctx, admission.Name, id, directory.Version())
}

// NotData returns the error for an ID that is not admitted to hold data.
func NotData(id keyspace.ID) error {
	return fmt.Errorf("%w: the directory admits no data under ID %s: check it, or ask the operator to admit it",
		client.ErrNoKeyspace, id)
}

// Directory returns the directory as a target, if these keys sign for it.
func (f *Finder) Directory(ctx context.Context) (commit.Target, error) {
	if f.Keys == nil {
		return commit.Target{}, keyring.ErrNoKeys
	}
	// The salt never changes, so any copy will do.
	directory, err := f.Client.Directory(ctx, keyspace.Level{Kind: keyspace.Local}, keyspace.Key(keyring.SaltKey))
	if err != nil {
		return commit.Target{}, err
	}
	key, err := f.Keys.DirectoryAuthority(directory)
	return commit.Target{Authority: key}, err
}

// Resolve finds anybody's keyspace, or the directory.
func (f *Finder) Resolve(ctx context.Context, ref string, level keyspace.Level) (keyspace.ID, error) {
	if ref == keyring.DirectoryName {
		return f.Client.Tree(ctx)
	}
	return f.Client.FindKeyspace(ctx, ref, level)
}
