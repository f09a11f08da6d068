package client

import (
	"context"
	"errors"
	"fmt"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

func (j *backupJob) readDirectory(ctx context.Context) (keyspace.Directory, error) {
	if !j.options.Local {
		return j.client.Directory(ctx, keyspace.Level{}, keyspace.Span{})
	}
	tree, err := j.client.Tree(ctx)
	if err != nil {
		return keyspace.Directory{}, err
	}
	state, err := j.read(ctx, tree)
	if err == nil && state.Version() == 0 {
		err = fmt.Errorf("%w of the directory: back up through another proxy than %s", ErrEmpty, j.client.URL())
	}
	return keyspace.Directory{State: state}, err
}

// read returns a whole keyspace. A local backup takes a copy that is older than its
// pin, or none, since there may be no root to ask for better.
func (j *backupJob) read(ctx context.Context, id keyspace.ID) (*keyspace.State, error) {
	c, all := j.client, []keyspace.Span{{}}
	if !j.options.Local {
		return c.Read(ctx, id, keyspace.Level{}, all...)
	}
	before, err := c.pins.store.pin(id)
	if err != nil {
		return nil, err
	}
	q := proofCall(id, keyspace.Level{Kind: keyspace.Local}, all)
	q.path += httpapi.OnlyHeld
	proof, err := c.credentials.doFor(ctx, id, q)
	if errors.Is(err, overlay.ErrUnavailable) { // an earlier release tries to fetch what it lacks
		return keyspace.Empty(id), nil
	} else if err != nil {
		return nil, err
	}
	state, err := c.conn.checkProof(id, proof, all)
	if err != nil {
		return nil, err
	}
	behind := state.Version() < before.Version
	if !behind {
		err = c.pins.check(ctx, before, state)
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.behind[id] = behind && state.Version() > 0
	return state, err
}

// lacksBlocks reports whether a backup goes on without the blocks that it failed to read.
func (j *backupJob) lacksBlocks(err error) bool {
	return errors.Is(err, ErrBlocksMissing) || j.options.Local && errors.Is(err, overlay.ErrUnavailable)
}

// noteGaps names what a local backup is known to lack.
func (j *backupJob) noteGaps(directory keyspace.Directory, result *BackupResult) {
	admissions, _ := directory.Admissions() // the directory is whole
	for id, a := range admissions {
		// Every proxy holds the members' keyspaces, so one that is empty is an invite.
		if _, saved := j.filled[id]; !saved && !j.refused[id] && a.Kind != keyspace.KindProxy {
			result.Absent = append(result.Absent, id)
			j.out.Omit(id)
		}
	}
	for id, behind := range j.behind {
		if behind {
			result.Behind = append(result.Behind, id)
		}
	}
}
