package zonesync

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/loko-dns/loko/internal/atomicfile"
	"github.com/loko-dns/loko/internal/charset"
	"github.com/loko-dns/loko/keyspace"
)

const (
	ledgerName   = "applied.json"
	ledgerFormat = 1
	// maxLedgerSize has room for a million zones.
	maxLedgerSize = 256 << 20
)

// A Ledger is a proxy's record, in its data folder, of the file that it last
// applied to each zone.
type Ledger struct {
	path     string
	contents contents
	dirty    bool
}

type contents struct {
	Format int         `json:"format"`
	Tree   keyspace.ID `json:"tree"`
	// Complete says that the ledger is as old as the proxy, which has therefore
	// never applied a file to a zone that is not listed.
	Complete bool             `json:"complete"`
	Zones    map[string]entry `json:"zones"`
}

type entry struct {
	// Applied is the last file known to be applied, and a version that has it.
	Applied mark `json:"applied,omitzero"`
	// Pending is a file that may have been applied after its version. It is saved
	// before the change is sent, so that a crash cannot hide that change.
	Pending mark `json:"pending,omitzero"`
	// DNSSEC is the algorithm that was asked for with the file, if signing was.
	DNSSEC string `json:"dnssec,omitempty"`
}

// A mark ties a file's records to a version of its zone.
type mark struct {
	Digest  keyspace.Hash `json:"digest"`
	Version uint64        `json:"version"`
}

func emptyLedger(data string, tree keyspace.ID) *Ledger {
	return &Ledger{
		path:     filepath.Join(data, ledgerName),
		contents: contents{Format: ledgerFormat, Tree: tree, Zones: map[string]entry{}},
	}
}

// OpenLedger reads the ledger in a data folder, and changes nothing. If there is
// none for this tree, it returns an empty one. It also does so with an error.
func OpenLedger(data string, tree keyspace.ID) (*Ledger, error) {
	l := emptyLedger(data, tree)
	text, err := charset.ReadFile(l.path, maxLedgerSize)
	if errors.Is(err, fs.ErrNotExist) {
		return l, nil
	} else if err != nil {
		return l, err
	}
	var stored contents
	if err := json.Unmarshal([]byte(text), &stored); err != nil {
		return l, fmt.Errorf("%s is damaged: %w", l.path, err)
	}
	if stored.Format != ledgerFormat {
		return l, fmt.Errorf("%s has format %d and this release reads format %d", l.path, stored.Format, ledgerFormat)
	}
	if stored.Tree == tree && stored.Zones != nil {
		l.contents = stored
	}
	return l, nil
}

// CreateLedger starts the ledger of a proxy that has never applied a file.
func CreateLedger(data string, tree keyspace.ID) error {
	l := emptyLedger(data, tree)
	l.contents.Complete = true
	l.dirty = true
	return l.save()
}

func (l *Ledger) get(origin string) entry { return l.contents.Zones[origin] }

func (l *Ledger) put(origin string, e entry) {
	if e == l.get(origin) {
		return
	}
	l.dirty = true
	if e == (entry{}) {
		delete(l.contents.Zones, origin)
	} else {
		l.contents.Zones[origin] = e
	}
}

func (l *Ledger) save() error {
	if !l.dirty {
		return nil
	}
	text, err := json.Marshal(l.contents)
	if err == nil {
		err = atomicfile.Write(l.path, append(text, '\n'))
	}
	if err != nil {
		return fmt.Errorf("cannot record which zone files are applied: %w", err)
	}
	l.dirty = false
	return nil
}
