package signer

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

var errNoKeys = fmt.Errorf("%w: signing needs the owner's %s: set LOKO_HOME to the folder that holds it", ErrNoKey, seedFile)

var plainName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,47}$`) // shorter than an ID

func isZone(name string) bool { return strings.Contains(name, ".") }

// canonical returns a keyspace's name as the directory holds it.
func canonical(name string) (string, error) {
	if isZone(name) {
		origin, err := zonefile.Name(name)
		return dns.CanonicalName(origin), err
	}
	if !plainName.MatchString(name) {
		return "", fmt.Errorf("%q cannot name a keyspace: use up to 48 letters, digits, hyphens and underscores, starting with a letter or digit", name)
	}
	return name, nil
}

// KeyspaceID returns the ID that this owner's keyspace of a name has, or would
// have, in the proxy's tree. An operator needs it to [Signer.Admit] the keyspace.
func (s *Signer) KeyspaceID(ctx context.Context, name string) (keyspace.ID, error) {
	if s.keys == nil {
		return keyspace.ID{}, errNoKeys
	}
	name, err := canonical(name)
	if err != nil {
		return keyspace.ID{}, err
	}
	tree, err := s.client.Tree(ctx)
	if err != nil {
		return keyspace.ID{}, err
	}
	key, err := s.keys.holding(tree, name)
	return key.id, err
}

// own returns the keyspace id as a target, if it is this owner's by that name.
func (s *Signer) own(ctx context.Context, name string, id keyspace.ID, admission uint64) (target, error) {
	if s.keys == nil {
		return target{}, errNoKeys
	}
	tree, err := s.client.Tree(ctx)
	if err != nil {
		return target{}, err
	}
	key, err := s.keys.holding(tree, name)
	if err != nil {
		return target{}, err
	}
	if key.id != id {
		return target{}, s.notOwner(name)
	}
	return target{name: name, key: key, admission: admission}, nil
}

func (s *Signer) notOwner(name string) error {
	return fmt.Errorf("%w: no key in %s signs for %q: set LOKO_HOME to the folder with its owner's %s, or ask that owner for a working key",
		ErrNotOwner, s.keys.dir, name, seedFile)
}

// find returns the existing keyspace that ref means.
func (s *Signer) find(ctx context.Context, ref string) (target, error) {
	if isZone(ref) {
		zone, err := s.client.Zone(ctx, ref, linearizable)
		if err != nil {
			return target{}, err
		}
		return s.own(ctx, zone.Origin, zone.Keyspace, zone.Directory)
	}
	if id, err := keyspace.ParseID(ref); err == nil {
		return s.findID(ctx, id)
	}
	// Trying this owner's ID first spares reading all admissions.
	id, err := s.KeyspaceID(ctx, ref)
	if err != nil {
		return target{}, err
	}
	t, err := s.findID(ctx, id)
	if !errors.Is(err, client.ErrNoKeyspace) {
		return t, err
	}
	if id, err = s.client.FindKeyspace(ctx, ref, linearizable); err != nil {
		return target{}, err
	}
	return s.findID(ctx, id)
}

func (s *Signer) findID(ctx context.Context, id keyspace.ID) (target, error) {
	directory, err := s.client.Directory(ctx, linearizable, keyspace.AdmissionSpan(id))
	if err != nil {
		return target{}, err
	}
	admission, ok, err := directory.Admission(id)
	if err != nil {
		return target{}, err
	}
	if !ok || admission.Kind != keyspace.KindData {
		return target{}, notData(id)
	}
	return s.own(ctx, admission.Name, id, directory.Version())
}

func notData(id keyspace.ID) error {
	return fmt.Errorf("%w: the directory admits no data under ID %s: check it, or ask the operator to admit it", client.ErrNoKeyspace, id)
}
