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
}

// Backup writes, for [Restore], the directory and every keyspace that it admits,
// each verified. Updates go on meanwhile. It holds every
// one that was acknowledged before the call.
func (c *Client) Backup(ctx context.Context, w io.Writer) (BackupResult, error) {
	job := backupJob{client: c, out: backup.NewWriter(w), filled: map[keyspace.ID]bool{}}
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
			return j.out.Add(state)
		})
	}
	return group.Wait()
}

func (j *backupJob) finish(directory keyspace.Directory) (BackupResult, error) {
	zones, _ := directory.Zones() // the directory is whole
	for origin, id := range zones {
		if _, saved := j.filled[id]; !saved {
			return BackupResult{}, fmt.Errorf("%w of zone %s: back up through another proxy than %s", ErrEmpty, origin, j.client.url)
		}
	}
	result := BackupResult{Tree: directory.ID(), Directory: directory.Version(), Zones: len(zones)}
	for id := range j.filled {
		if _, admitted, _ := directory.Admission(id); admitted {
			result.Keyspaces++
		}
	}
	return result, j.out.Finish(directory)
}
