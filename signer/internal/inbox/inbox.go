// Package inbox is the way in for editors' edits. It dials the tree, proves the signer's
// keys, and polls for edits. So the signer needs no open port.
package inbox

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/directory"
	"github.com/loko-dns/loko/signer/internal/edits"
)

const (
	// maxInProgress bounds the edits that are being judged.
	maxInProgress = 1024
	retryPause    = 250 * time.Millisecond
	// After quietFailure with no session, the inbox says so, and tries less often.
	quietFailure = 10 * time.Second
	slowRetry    = 2 * time.Second
)

// An Inbox takes the edits of every keyspace that the signer has a key for.
type Inbox struct {
	Client *client.Client
	Finder *directory.Finder
	// Judge runs a judgement on a keyspace, and returns once the verdict stands on every edge.
	// After an error there is none.
	Judge func(name string, j *edits.Judgement) error
	// Alongside run for as long as each session lasts.
	Alongside []func(context.Context, httpapi.Session)
	// AddsZones says whether to prove the directory's key too, and so speak for zones that the tree lacks.
	AddsZones func() bool
	Log       *slog.Logger

	keys     keyList
	judging  sync.Map // of keyspace.Hash, since the root offers a slow edit again
	progress chan struct{}
	running  sync.WaitGroup
}

// Run takes edits until ctx ends, and then waits for those in progress.
func (in *Inbox) Run(ctx context.Context) {
	in.progress = make(chan struct{}, maxInProgress)
	defer in.running.Wait()
	worked, warned := time.Now(), false
	for ctx.Err() == nil {
		registered, err := in.serve(ctx)
		if registered {
			worked, warned = time.Now(), false
		}
		pause := retryPause
		if time.Since(worked) > quietFailure {
			pause = slowRetry
			if !warned && ctx.Err() == nil && !errors.Is(err, errNoKeyspaces) {
				in.Log.Warn("editors cannot reach this signer, which will keep trying",
					"error", httpapi.ExplainMissingRoute(err))
				warned = true
			}
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
		}
	}
}

// serve runs one session.
func (in *Inbox) serve(ctx context.Context) (registered bool, _ error) {
	s := &session{client: in.Client, proved: map[keyspace.ID]keyspace.Certificate{}}
	if err := in.register(ctx, s); err != nil {
		return false, err
	}
	id := s.id
	poll := httpapi.Request{Path: httpapi.PollPath, Body: id[:], Wait: httpapi.MaxPollWait}
	polling, stop := context.WithCancel(ctx)
	var watching sync.WaitGroup
	defer watching.Wait()
	defer stop()
	watching.Go(func() { in.watchKeys(polling, s) })
	for _, run := range in.Alongside {
		watching.Go(func() { run(polling, id) })
	}
	for {
		answer, err := in.Client.Post(polling, poll)
		if err == nil {
			err = in.receive(ctx, id, answer)
		}
		if err != nil {
			return true, err
		}
	}
}

func (in *Inbox) register(ctx context.Context, s *session) error {
	if err := in.keys.refresh(ctx, in.Finder); err != nil {
		return err
	}
	held := in.keys.all()
	if in.AddsZones() {
		if t, err := in.Finder.Directory(ctx); err == nil { // only the operator has it
			held = maps.Clone(held)
			held[t.ID] = heldKey{key: t.AttestingKey()}
		}
	}
	return s.prove(ctx, held)
}

// watchKeys adds new keyspaces and keys to a session.
func (in *Inbox) watchKeys(ctx context.Context, s *session) {
	for {
		select {
		case <-time.After(keysPause):
			_ = in.register(ctx, s) // if that goes on failing, so will the poll
		case <-ctx.Done():
			return
		}
	}
}

func (in *Inbox) receive(ctx context.Context, session httpapi.Session, answer []byte) error {
	for len(answer) > 0 {
		section, rest, ok := httpapi.CutSection(answer)
		if !ok {
			return fmt.Errorf("%w: the answer to a poll is cut short", keyspace.ErrMalformed)
		}
		answer = rest
		signed, err := edit.Read(bytes.NewReader(section), nil)
		if err != nil {
			in.Log.Error("a proxy passed on an edit that it should have refused", "reason", err)
			continue
		}
		if _, again := in.judging.LoadOrStore(signed.Hash, true); again {
			continue
		}
		in.progress <- struct{}{}
		in.running.Go(func() {
			defer func() { <-in.progress }()
			defer in.judging.Delete(signed.Hash)
			in.answer(ctx, session, signed)
		})
	}
	return nil
}

// answer has an edit judged, and sends the verdict.
func (in *Inbox) answer(ctx context.Context, session httpapi.Session, signed *edit.Signed) {
	log := in.Log.With("editor", signed.Editor)
	held, ok := in.keys.find(signed.Keyspace)
	if !ok {
		log.Error("a proxy passed on an edit that it should have refused",
			"reason", fmt.Errorf("%w: this signer has no key for keyspace %s", edit.ErrMisdirected, signed.Keyspace))
		return
	}
	log = log.With("keyspace", held.name)
	j := &edits.Judgement{Tree: held.tree, Signed: signed}
	if err := in.Judge(held.name, j); err != nil {
		log.Error("an edit has no verdict yet", "error", err)
		return
	}
	switch v := j.Verdict; {
	case v.Repeated:
		log.Info("an edit came again, and was not applied again", "reason", edit.ErrRepeated, "version", v.Version)
	case v.Err != nil && !errors.Is(v.Err, edit.ErrPrecondition):
		log.Warn("an edit was refused", "reason", v.Err)
	}
	// The verdict outlives a signer that is stopping, for a moment.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), slowRetry)
	defer cancel()
	body := slices.Concat(session[:], signed.Hash[:], j.Verdict.Sign(held.key))
	request := httpapi.Request{Path: httpapi.VerdictPath, Body: body, Wait: slowRetry}
	if _, err := in.Client.Post(ctx, request); err != nil {
		log.Debug("a verdict was not delivered, so the editor will ask again", "error", err)
	}
}
