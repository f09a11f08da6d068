package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/internal/format/backup"
	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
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
	// Omitted lists the private keyspaces that [Client.BackupReadable] left out.
	Omitted []keyspace.ID `json:"omitted,omitempty"`
	// For [BackupOptions.Local], Absent lists those that it lacks since the proxy holds no
	// copy, and Behind those of which the client has seen a later version than it holds.
	Absent []keyspace.ID `json:"absent,omitempty"`
	Behind []keyspace.ID `json:"behind,omitempty"`
}

// BackupOptions are for [Client.BackupWith].
type BackupOptions struct {
	// SkipPrivate is as [Client.BackupReadable].
	SkipPrivate bool
	// Local saves the copies that the proxy holds, and so needs no root. They may lack
	// updates that were acknowledged without that proxy.
	Local bool
}

// Backup writes, for [github.com/loko-dns/loko/loko.Restore], the directory and every keyspace that it admits,
// each verified. Updates go on meanwhile. It holds every
// one that was acknowledged before the call. It fails with [keyspace.ErrPrivate]
// if the client may not read one of them.
func (c *Client) Backup(ctx context.Context, w io.Writer) (BackupResult, error) {
	return c.BackupWith(ctx, w, BackupOptions{})
}

// BackupReadable is [Client.Backup] without the private keyspaces that the client
// may not read. The result and the file both name them.
func (c *Client) BackupReadable(ctx context.Context, w io.Writer) (BackupResult, error) {
	return c.BackupWith(ctx, w, BackupOptions{SkipPrivate: true})
}

// BackupWith is [Client.Backup] with options.
func (c *Client) BackupWith(ctx context.Context, w io.Writer, o BackupOptions) (BackupResult, error) {
	job := backupJob{
		client: c, options: o, out: backup.NewWriter(w), behind: map[keyspace.ID]bool{},
		filled: map[keyspace.ID]bool{}, refused: map[keyspace.ID]bool{}, whole: map[blocks.Value]bool{},
	}
	var previous keyspace.Directory
	for range maxBackupRounds {
		directory, err := job.readDirectory(ctx)
		if err != nil {
			return BackupResult{}, err
		}
		if previous.State != nil && previous.History() == directory.History() {
			if err := job.saveLineage(ctx, directory.State); err != nil {
				return BackupResult{}, err
			}
			return job.finish(directory)
		}
		if err := job.save(ctx, job.unsaved(previous, directory)); err != nil {
			return BackupResult{}, err
		}
		previous = directory
	}
	return BackupResult{}, errors.New("the directory kept changing during the backup: " +
		"try again once no zones are being added or removed")
}

type backupJob struct {
	client  *Client
	options BackupOptions

	mu  sync.Mutex
	out *backup.Writer
	// filled says of each keyspace that was saved whether it had any entries.
	filled map[keyspace.ID]bool
	// refused says of each keyspace whether its last read was.
	refused map[keyspace.ID]bool
	// behind says of each keyspace whether its last read was older than its pin.
	behind map[keyspace.ID]bool
	// whole says of each large value that was met whether all of it is saved.
	whole      map[blocks.Value]bool
	incomplete []string
}

// unsaved returns the keyspaces that are not saved as a directory needs them. A zone
// gets its contents before it is bound, and loses them after it is unbound.
func (j *backupJob) unsaved(previous, directory keyspace.Directory) (ids []keyspace.ID) {
	newlyBound := map[keyspace.ID]bool{}
	if previous.State != nil {
		for e := range keyspace.Diff(previous.Tree(), directory.Tree()) {
			if _, id, ok := view.ParseZone(e.Key, e.Value); ok {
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
			state, err := j.read(ctx, id)
			if err == nil {
				err = j.saveLineage(ctx, state)
			}
			j.mu.Lock()
			defer j.mu.Unlock()
			j.refused[id] = errors.Is(err, keyspace.ErrPrivate)
			switch {
			case j.refused[id] && j.options.SkipPrivate:
				return nil
			case j.refused[id]:
				return fmt.Errorf("the backup would lack keyspace %w", err)
			case err != nil:
				return fmt.Errorf("back up keyspace %s: %w", id, err)
			case state.Version() == 0:
				return nil
			}
			j.filled[id] = state.Tree().Len() > 0
			if err := j.saveLarge(ctx, state); err != nil {
				return err
			}
			return j.out.Add(state)
		})
	}
	return group.Wait()
}

// saveLineage lets a restored root show the way to its states, and tell which
// other copies are of their branch.
func (j *backupJob) saveLineage(ctx context.Context, state *keyspace.State) error {
	if state.Version() < 2 {
		return nil
	}
	chain, err := j.client.heads.fetchLineage(ctx, state.ID(), 0, lineage.MaxHeads)
	if lacksRoute(err) {
		return nil // the proxy is of a release that keeps no heads
	} else if err != nil {
		return err
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.out.AddLineage(state.ID(), chain.From(state.Head()))
	return nil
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
	list, err := j.client.blobs.list(ctx, v)
	j.whole[v] = err == nil
	if j.lacksBlocks(err) {
		return nil
	} else if err != nil {
		return err
	}
	return j.out.AddLarge(v, list, func(index int64) ([]byte, error) {
		block, err := j.client.blobs.block(ctx, v, index)
		if j.lacksBlocks(err) {
			j.whole[v] = false
			return block, nil
		}
		return block, err
	})
}

func (j *backupJob) finish(directory keyspace.Directory) (BackupResult, error) {
	result := BackupResult{Tree: directory.ID(), Directory: directory.Version(), Incomplete: j.incomplete}
	if j.options.Local {
		j.noteGaps(directory, &result)
	}
	zones, _ := view.AllZones(directory) // the directory is whole
	for origin, id := range zones {
		if _, saved := j.filled[id]; !saved && !j.refused[id] && !j.options.Local {
			return BackupResult{}, fmt.Errorf("%w of zone %s: back up through another proxy than %s",
				ErrEmpty, origin, j.client.URL())
		} else if saved {
			result.Zones++
		}
	}
	for id, refused := range j.refused {
		if _, admitted, _ := directory.Admission(id); admitted && refused {
			result.Omitted = append(result.Omitted, id)
			j.out.Omit(id)
		}
	}
	for _, ids := range [][]keyspace.ID{result.Omitted, result.Absent, result.Behind} {
		slices.SortFunc(ids, func(a, b keyspace.ID) int { return bytes.Compare(a[:], b[:]) })
	}
	for id := range j.filled {
		if _, admitted, _ := directory.Admission(id); admitted {
			result.Keyspaces++
		}
	}
	return result, j.out.Finish(directory)
}
