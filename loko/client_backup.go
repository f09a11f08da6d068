package loko

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/backup"
	"github.com/loko-dns/loko/loko/internal/blocks"
)

const (
	// maxBackupReads is how many keyspaces a backup has in memory at once.
	maxBackupReads = 4
	// maxBackupRounds bounds the chase after a directory that keeps changing.
	maxBackupRounds = 32
)

// A BackupResult describes a backup.
type BackupResult struct {
	Tree keyspace.ID `json:"tree"`
	// Directory is the version of the directory that it holds.
	Directory uint64 `json:"directory_version"`
	// Keyspaces counts all but the directory, the proxies' own included.
	Keyspaces int `json:"keyspaces"`
	Zones     int `json:"zones"`
	// Incomplete lists, as KEYSPACE/NAME, the large values of which the tree had lost blocks.
	Incomplete []string `json:"incomplete,omitempty"`
}

// Backup writes, for [Restore], the directory and every keyspace that it admits,
// each verified. Updates go on meanwhile. It holds every
// one that was acknowledged before the call.
func (c *Client) Backup(ctx context.Context, w io.Writer) (BackupResult, error) {
	job := backupJob{client: c, out: backup.NewWriter(w), filled: map[keyspace.ID]bool{}, whole: map[blocks.Value]bool{}}
	var previous keyspace.Directory
	for range maxBackupRounds {
		directory, err := c.Directory(ctx, keyspace.Level{}, keyspace.Span{})
		if err != nil {
			return BackupResult{}, err
		}
		if previous.State != nil && previous.History() == directory.History() {
			return job.finish(directory)
		}
		if err := job.save(ctx, job.due(previous, directory)); err != nil {
			return BackupResult{}, err
		}
		previous = directory
	}
	return BackupResult{}, errors.New("the directory kept changing during the backup: try again once no zones are being added or removed")
}

type backupJob struct {
	client *Client

	mu  sync.Mutex
	out *backup.Writer
	// filled says of each keyspace that was saved whether it had any entries.
	filled map[keyspace.ID]bool
	// whole says of each large value that was met whether all of it is saved.
	whole      map[blocks.Value]bool
	incomplete []string
}

// due returns the keyspaces that are not saved as a directory needs them. A zone
// gets its contents before it is bound, and loses them after it is unbound.
func (j *backupJob) due(previous, directory keyspace.Directory) (ids []keyspace.ID) {
	newlyBound := map[keyspace.ID]bool{}
	if previous.State != nil {
		for e := range keyspace.Diff(previous.Tree(), directory.Tree()) {
			if _, id, ok := keyspace.ParseZone(e.Key, e.Value); ok {
				newlyBound[id] = true
			}
		}
	}
	admissions, _ := directory.Admissions() // the directory is whole
	for id := range admissions {
		if newlyBound[id] || !j.filled[id] {
			ids = append(ids, id)
		}
	}
	return ids
}

func (j *backupJob) save(ctx context.Context, ids []keyspace.ID) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(maxBackupReads)
	for _, id := range ids {
		group.Go(func() error {
			state, err := j.client.Read(ctx, id, keyspace.Level{}, keyspace.Span{})
			if err != nil {
				return fmt.Errorf("back up keyspace %s: %w", id, err)
			}
			if state.Version() == 0 {
				return nil
			}
			j.mu.Lock()
			defer j.mu.Unlock()
			j.filled[id] = state.Tree().Len() > 0
			if err := j.saveLarge(ctx, state); err != nil {
				return err
			}
			return j.out.Add(state)
		})
	}
	return group.Wait()
}

// saveLarge goes on past lost blocks, or one value could keep a whole tree from being saved.
func (j *backupJob) saveLarge(ctx context.Context, state *keyspace.State) error {
	for name, v := range blocks.In(state) {
		if _, met := j.whole[v]; !met {
			if err := j.saveBlocks(ctx, v); err != nil {
				return fmt.Errorf("back up entry %q of keyspace %s: %w", name, v.Keyspace, err)
			}
		}
		if !j.whole[v] {
			j.incomplete = append(j.incomplete, v.Keyspace.String()+"/"+name)
		}
	}
	return nil
}

func (j *backupJob) saveBlocks(ctx context.Context, v blocks.Value) error {
	list, err := j.client.blockList(ctx, v)
	if j.whole[v] = err == nil; errors.Is(err, ErrBlocksMissing) {
		return nil
	} else if err != nil {
		return err
	}
	return j.out.AddLarge(v, list, func(index int64) ([]byte, error) {
		block, err := j.client.block(ctx, v, index)
		if errors.Is(err, ErrBlocksMissing) {
			j.whole[v], err = false, nil
		}
		return block, err
	})
}

func (j *backupJob) finish(directory keyspace.Directory) (BackupResult, error) {
	zones, _ := directory.Zones() // the directory is whole
	for origin, id := range zones {
		if _, saved := j.filled[id]; !saved {
			return BackupResult{}, fmt.Errorf("%w of zone %s: back up through another proxy than %s", ErrEmpty, origin, j.client.url)
		}
	}
	result := BackupResult{Tree: directory.ID(), Directory: directory.Version(), Zones: len(zones), Incomplete: j.incomplete}
	for id := range j.filled {
		if _, admitted, _ := directory.Admission(id); admitted {
			result.Keyspaces++
		}
	}
	return result, j.out.Finish(directory)
}
