package signer

import (
	"context"
	"crypto/ed25519"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/keyring"
)

// DirectoryName stands for a tree's directory where keys and logs are concerned.
// No zone or plain keyspace can have it.
const DirectoryName = keyring.DirectoryName

// Keys is a folder's keys: the master seed, from which every key of its owner
// derives, and any working keys that were imported, even since it was opened.
type Keys keyring.Ring

// OpenKeys reads the keys in a folder. If there are none, the error wraps
// [ErrNoKey].
func OpenKeys(dir string) (*Keys, error) {
	ring, err := keyring.Open(dir)
	return (*Keys)(ring), err
}

// EnsureKeys is like [OpenKeys], but makes a seed if the folder has none.
// It never replaces one.
func EnsureKeys(dir string) (*Keys, error) {
	ring, err := keyring.Ensure(dir)
	return (*Keys)(ring), err
}

// Path returns the file that holds the seed: the one secret to back up.
func (k *Keys) Path() string {
	return (*keyring.Ring)(k).Path()
}

// Found returns version 1 of the directory of a new tree, and the identity key
// of the one proxy that it admits. It suits [loko.ProxyConfig.Found].
func (k *Keys) Found() (directory *keyspace.Change, member ed25519.PrivateKey, err error) {
	return (*keyring.Ring)(k).Found()
}

// Revive is [Keys.Found] for a tree that has lost all its proxies. It returns a
// change that makes a new proxy the only member, and that proxy's identity key.
// It needs no network, and suits [loko.RestoreConfig.Revive].
func (k *Keys) Revive(d keyspace.Directory) (directory *keyspace.Change, member ed25519.PrivateKey, err error) {
	return (*keyring.Ring)(k).Revive(d)
}

// Credential makes keys a [client.Keyring] for the keyspaces that they sign for.
// Its reader is a new key, which is stored nowhere.
func (k *Keys) Credential(
	ctx context.Context, c *client.Client, id keyspace.ID,
) (keyspace.Credential, ed25519.PrivateKey, error) {
	return (*keyring.Ring)(k).Credential(ctx, c, id)
}

// A KeyRequest is all that the seed's holder must know to issue a working key.
// None of it is secret.
type KeyRequest struct {
	Tree keyspace.ID
	// Name is that of a zone or plain keyspace, or [DirectoryName].
	Name   string
	Number uint64
	// Salt is needed for the directory alone, which holds it.
	Salt []byte
}

// Issue returns a working key. It needs the master seed, and no network.
func (k *Keys) Issue(r KeyRequest) (*WorkingKey, error) {
	w, err := (*keyring.Ring)(k).Issue(keyring.Request(r))
	return (*WorkingKey)(w), err
}

// A WorkingKey signs for one keyspace until a change under a higher number is
// committed. No other key can be worked out from it.
type WorkingKey keyring.WorkingKey

// Name returns the name of the key's keyspace.
func (w *WorkingKey) Name() string {
	return (*keyring.WorkingKey)(w).Name()
}

// Keyspace returns the keyspace that the key signs for.
func (w *WorkingKey) Keyspace() keyspace.ID {
	return (*keyring.WorkingKey)(w).Keyspace()
}

// Number returns the key's number.
func (w *WorkingKey) Number() uint64 {
	return (*keyring.WorkingKey)(w).Number()
}

// String keeps the private key out of logs.
func (w *WorkingKey) String() string {
	return (*keyring.WorkingKey)(w).String()
}

// WriteFile saves the key in a new file that only its user can read.
func (w *WorkingKey) WriteFile(path string) error {
	return (*keyring.WorkingKey)(w).WriteFile(path)
}

// ReadWorkingKey reads what [WorkingKey.WriteFile] wrote, and checks its certificate.
func ReadWorkingKey(path string) (*WorkingKey, error) {
	w, err := keyring.ReadWorkingKey(path)
	return (*WorkingKey)(w), err
}

// Import adds a working key to a folder of keys, in place of any earlier one of
// its keyspace. It takes effect at the next [OpenKeys].
func Import(dir string, w *WorkingKey) error {
	return keyring.Import(dir, (*keyring.WorkingKey)(w))
}

// KeyspaceID returns the ID that this owner's keyspace of a name has, or would
// have, in the proxy's tree. An operator needs it to [Signer.Admit] the keyspace.
func (s *Signer) KeyspaceID(ctx context.Context, name string) (keyspace.ID, error) {
	return s.finder.KeyspaceID(ctx, name)
}

// Grant returns a credential with which the holder of a key may read a private
// keyspace, until it expires or [Signer.Rotate] retires the working key. It
// changes nothing in the keyspace.
func (s *Signer) Grant(
	ctx context.Context, ref string, reader [ed25519.PublicKeySize]byte, expires time.Time,
) (keyspace.Credential, error) {
	return s.access.Grant(ctx, ref, reader, expires)
}

// NextKey returns a keyspace's head, and the request for the key after the one
// that signed it. The ref may be [DirectoryName]. It needs no key.
func (s *Signer) NextKey(ctx context.Context, ref string) (keyspace.Head, KeyRequest, error) {
	head, request, err := s.access.NextKey(ctx, ref)
	return head, KeyRequest(request), err
}

// Rotate commits a change to no user data under a newer working key, which retires
// every lower number, and returns that key. The ref may be [DirectoryName].
//
// With the master seed, the key is the one after all that have signed or that
// this folder has issued. Without it, it is the imported one.
func (s *Signer) Rotate(ctx context.Context, ref string) (key *WorkingKey, result Result, err error) {
	w, r, err := s.access.Rotate(ctx, ref)
	return (*WorkingKey)(w), resultOf(r), err
}
