package group

import (
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"

	"github.com/hashicorp/raft"

	"github.com/loko-dns/loko/keyspace"
)

// Replay returns what a stopped member's log adds up to, for a group that is lost.
// That includes the last entries, of which only a majority could say whether they were
// acknowledged. With an error, it returns what came before the fault.
func Replay(data string) (Inheritance, error) {
	m := newMachine(keyspace.Empty)
	var err error
	if Exists(data) {
		err = replay(Config{Data: data, Logger: slog.New(slog.DiscardHandler)}, m)
	}
	if err != nil {
		err = fmt.Errorf("read the root group's log in %s: %w", filepath.Join(data, folderName), err)
	}
	return m.copy(), err
}

func replay(c Config, m *machine) error {
	dir, unheard := filepath.Join(c.Data, folderName), &alarm{silence: func() {}}
	snapshots, err := openSnapshots(c, dir, unheard)
	if err != nil {
		return err
	}
	list, err := snapshots.List()
	if err != nil || len(list) == 0 { // a newcomer has none, and no entries either
		return err
	}
	meta, contents, err := snapshots.Open(list[0].ID)
	if err != nil {
		return err
	}
	s := newSequencer(m)
	if err := errors.Join(s.Restore(contents), contents.Close()); err != nil {
		return err
	}
	log, err := openLog(filepath.Join(dir, logName), true, unheard)
	if err != nil {
		return err
	}
	defer log.Close()
	last, err := log.LastIndex()
	for index := meta.Index + 1; err == nil && index <= last; index++ {
		var entry raft.Log
		err = log.get(index, &entry)
		if err == nil && entry.Type == raft.LogCommand {
			s.Apply(&entry)
		}
	}
	s.backlog.wait()
	return errors.Join(err, m.broken)
}
