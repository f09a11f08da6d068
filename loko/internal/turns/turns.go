// Package turns keeps a distant writer from being starved.
//
// A change is a compare-and-swap on its whole keyspace, so the nearest writer always
// wins. One that has lost asks the root for a turn. Until its change arrives or its time
// is up, the root refuses all others as conflicts, and their writers queue behind it.
//
// Turns only decide who goes first. Nothing is lost if the root forgets them.
package turns

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

const (
	// maxWaiting bounds the line for one keyspace, and maxWriters the requests that are remembered.
	maxWaiting = 256
	maxWriters = 1 << 16
	// maxSkew is how far from the root's clock a request may be dated.
	maxSkew = edit.Lifetime
	// maxCommitWait is how long a new turn waits for the last one's change to be readable.
	maxCommitWait = time.Second
)

var errTaken = fmt.Errorf("%w: it is another writer's turn", keyspace.ErrConflict)

// A Table holds the turns of every keyspace. The zero Table is ready to use.
type Table struct {
	mu    sync.Mutex
	lines map[keyspace.ID][]*ticket // the first of each has the turn
	asked map[asker]time.Time
}

type asker struct {
	keyspace keyspace.ID
	writer   author.Writer
}

type ticket struct {
	asker
	length time.Duration
	begun  chan struct{}
	// after is the version that the turn before this one made, if it made any.
	after  uint64
	expiry *time.Timer
}

// Admit refuses a change that is out of turn. It is told the state that the change would follow.
func (t *Table) Admit(tip *keyspace.State, c *keyspace.Change) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	line := t.lines[tip.ID()]
	switch {
	case len(line) == 0:
	case author.Of(c).Writer != line[0].writer:
		return errTaken
	case c.Head().Previous == tip.History():
		t.end(line[0], c.Head().Version)
	}
	return nil
}

// Ask serves [httpapi.TurnsPath]. Held returns the root's copy of a keyspace.
func (t *Table) Ask(ctx context.Context, request []byte, held func(keyspace.ID) *keyspace.State) error {
	turn, err := httpapi.ParseTurn(request)
	if err != nil {
		return err
	}
	state := held(turn.Keyspace)
	if state.Version() == 0 {
		return fmt.Errorf("%w: nothing has been written to keyspace %s", httpapi.ErrNotFound, turn.Keyspace)
	}
	if err := turn.Check(state); err != nil {
		return err
	}
	mine, err := t.join(turn)
	if mine == nil {
		return err
	}
	select {
	case <-mine.begun:
	case <-ctx.Done():
		t.leave(mine)
		return fmt.Errorf("%w: other writers' turns took too long", overlay.ErrBusy)
	}
	for began := time.Now(); held(turn.Keyspace).Version() < mine.after && time.Since(began) < maxCommitWait; {
		time.Sleep(time.Millisecond) // for one sync of the disk
	}
	return nil
}

// join extends or ends any turn that the writer has, and puts it at the back of the line if it wants another.
func (t *Table) join(turn httpapi.Turn) (*ticket, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	who := asker{turn.Keyspace, turn.Writer}
	if err := t.noteRequest(who, turn.Asked); err != nil {
		return nil, err
	}
	switch line := t.lines[who.keyspace]; {
	case len(line) == 0 || line[0].asker != who:
	case turn.Extend:
		line[0].expiry.Reset(min(turn.Length, httpapi.MaxTurn))
	default:
		t.end(line[0], 0)
	}
	if turn.Length == 0 || turn.Extend {
		return nil, nil
	}
	if len(t.lines[who.keyspace]) >= maxWaiting {
		return nil, fmt.Errorf("%w: %d writers are waiting for this keyspace", overlay.ErrBusy, maxWaiting)
	}
	mine := &ticket{asker: who, length: min(turn.Length, httpapi.MaxTurn), begun: make(chan struct{})}
	t.lines[who.keyspace] = append(t.lines[who.keyspace], mine)
	if len(t.lines[who.keyspace]) == 1 {
		t.begin(mine, 0)
	}
	return mine, nil
}

// noteRequest refuses a request that somebody has copied, to hold up the other writers.
func (t *Table) noteRequest(who asker, asked time.Time) error {
	if t.asked == nil {
		t.asked, t.lines = map[asker]time.Time{}, map[keyspace.ID][]*ticket{}
	}
	if time.Since(asked).Abs() > maxSkew || !asked.After(t.asked[who]) {
		return fmt.Errorf("%w: the request for a turn is old or repeated: check the clocks", httpapi.ErrBadRequest)
	}
	if len(t.asked) >= maxWriters {
		maps.DeleteFunc(t.asked, func(_ asker, asked time.Time) bool { return time.Since(asked) > maxSkew })
	}
	if len(t.asked) >= maxWriters {
		return fmt.Errorf("%w: too many writers have asked for turns", overlay.ErrBusy)
	}
	t.asked[who] = asked
	return nil
}

func (t *Table) begin(first *ticket, after uint64) {
	first.after = after
	first.expiry = time.AfterFunc(first.length, func() { t.leave(first) })
	close(first.begun)
}

func (t *Table) leave(gone *ticket) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.end(gone, 0)
}

// end takes a ticket out of its line, if it is still there.
func (t *Table) end(gone *ticket, made uint64) {
	line := t.lines[gone.keyspace]
	at := slices.Index(line, gone)
	if at < 0 {
		return
	}
	line = slices.Delete(line, at, at+1)
	t.lines[gone.keyspace] = line
	if len(line) == 0 {
		delete(t.lines, gone.keyspace)
	}
	if at > 0 {
		return
	}
	gone.expiry.Stop()
	if len(line) > 0 {
		t.begin(line[0], made)
	}
}
