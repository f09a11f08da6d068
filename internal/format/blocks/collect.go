package blocks

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/loko-dns/loko/internal/atomicfile"
)

// Values returns the values that have a list here.
func (f *Folder) Values() (values []Value, err error) {
	files, err := os.ReadDir(f.trees)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, file := range files {
		if v, err := ParseValue(file.Name()); err == nil {
			values = append(values, v)
		}
	}
	return values, err
}

// Collect removes the values that are not current and were last wanted before a
// time, and the blocks that only they list. That time must precede the reading of
// what is current, or an upload and its change could slip in between the two.
func (f *Folder) Collect(current map[Value]bool, before time.Time) error {
	f.collecting.Lock()
	defer f.collecting.Unlock()
	kept, expired, err := f.age(current, before)
	if err != nil || len(expired) == 0 {
		return err
	}
	unwanted := map[string]bool{} // by path
	for _, v := range expired {
		list, _ := f.List(v) // a damaged one names no blocks
		for i := range list.count() {
			unwanted[f.ownPath(v.Keyspace, list.at(i))], unwanted[f.sharedPath(list.at(i))] = true, true
		}
	}
	for _, v := range kept {
		list, err := f.List(v)
		if err != nil {
			return fmt.Errorf("cannot tell which blocks %s needs: %w", v, err)
		}
		for i := range list.count() {
			delete(unwanted, f.ownPath(v.Keyspace, list.at(i)))
			delete(unwanted, f.sharedPath(list.at(i)))
		}
	}
	// Blocks go first, so that a crash leaves none without a list.
	for path := range unwanted {
		if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	if err := atomicfile.SyncDir(f.blocks); err != nil {
		return err
	}
	for _, v := range expired {
		err = errors.Join(err, os.Remove(f.treePath(v)))
	}
	return err
}

// age sorts the values, and notes that the current ones are wanted now.
func (f *Folder) age(current map[Value]bool, before time.Time) (kept, expired []Value, err error) {
	values, err := f.Values()
	if err != nil {
		return nil, nil, err
	}
	for _, v := range values {
		if current[v] {
			_ = os.Chtimes(f.treePath(v), time.Time{}, time.Now()) // at worst its grace will be short
			kept = append(kept, v)
		} else if info, err := os.Stat(f.treePath(v)); err == nil && info.ModTime().Before(before) {
			expired = append(expired, v)
		} else {
			kept = append(kept, v)
		}
	}
	return kept, expired, nil
}
