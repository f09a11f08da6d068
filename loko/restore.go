package loko

import (
	"cmp"
	"crypto/ed25519"
	"io"
	"time"

	"github.com/loko-dns/loko/internal/format/backup"
	"github.com/loko-dns/loko/internal/spool"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/store/restore"
)

// RestoreConfig says where a backup is restored.
type RestoreConfig struct {
	// Data is the folder of a stopped proxy of the backup's tree, or a new one.
	Data string
	// Lease is the longest that the old root gave. The default is 3 s.
	Lease time.Duration
	// Revive is called if Data is new. It returns a change to the directory, and
	// the identity key of a keyspace that this change admits as a proxy.
	Revive func(keyspace.Directory) (directory *keyspace.Change, member ed25519.PrivateKey, err error)
}

// A RestoreResult says what [Restore] did.
type RestoreResult = restore.Result

// Restore reads what [Client.Backup] wrote into a data folder, whose proxy then
// starts as the tree's only root. The folder keeps its node key, and any copies
// that are newer. Nothing is touched until all of the backup has been verified.
//
// No other root of the tree may be running, then or later.
func Restore(r io.Reader, c RestoreConfig) (RestoreResult, error) {
	var large spool.Spool
	defer large.Discard()
	contents, err := backup.Read(r, &large)
	if err != nil {
		return RestoreResult{}, cmp.Or(large.Err, err)
	}
	config := ProxyConfig{Data: c.Data, Lease: c.Lease}.withDefaults()
	if err := config.checkRanges(); err != nil {
		return RestoreResult{}, err
	}
	return restore.Run(contents, large.Reader(), c.Data, config.Lease, c.Revive)
}
