package api

import (
	"context"
	"fmt"
	"net/http"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// A stateReader reads the states that requests ask for, if they may see them.
type stateReader struct {
	access access
	reader Reader
}

// A readSession is the reads of one request. Each sees all that the last has seen.
type readSession struct {
	stateReader
	answer http.Header
	level  keyspace.Level
	token  httpapi.Token
	// withDirectory asks for [httpapi.DirectoryHeader].
	withDirectory bool
	// onlyHeld is [httpapi.OnlyHeld].
	onlyHeld bool
}

// begin takes a session's terms from a request.
func (s stateReader) begin(w http.ResponseWriter, r *http.Request) (*readSession, error) {
	token, err := httpapi.ParseToken(r.Header.Get(httpapi.TokenHeader))
	if err != nil {
		return nil, err
	}
	query := r.URL.Query()
	session := &readSession{
		stateReader: s, answer: w.Header(), token: token, withDirectory: query.Get("directory") == "true",
	}
	if text := query.Get("level"); text != "" {
		session.level, err = keyspace.ParseLevel(text)
		if err != nil {
			return nil, badRequest(err)
		}
	}
	session.onlyHeld = query.Get("held") == "true"
	if session.onlyHeld && session.level.Kind != keyspace.Local {
		return nil, fmt.Errorf("%w: held=true needs level=local", httpapi.ErrBadRequest)
	}
	return session, nil
}

// readOne is a session of one read.
func (s stateReader) readOne(w http.ResponseWriter, r *http.Request, id keyspace.ID) (*keyspace.State, error) {
	session, err := s.begin(w, r)
	if err != nil {
		return nil, err
	}
	return session.read(r.Context(), id)
}

func (s stateReader) readAll(ctx context.Context, ids []keyspace.ID) ([]*keyspace.State, error) {
	for _, id := range ids {
		if err := s.access.precheck(ctx, id); err != nil {
			return nil, err
		}
	}
	states, err := s.reader.ReadAll(ctx, ids)
	for i := 0; err == nil && i < len(states); i++ {
		err = s.access.permit(ctx, states[i])
	}
	return states, err
}

// read returns a keyspace at the request's level, and sets the answer's token.
func (s *readSession) read(ctx context.Context, id keyspace.ID) (*keyspace.State, error) {
	ctx, cancel := context.WithTimeout(ctx, httpapi.ReadTimeout)
	defer cancel()
	if tree := s.access.tree(); s.withDirectory && tree != (keyspace.ID{}) {
		directory, err := s.readState(ctx, tree)
		if err != nil {
			return nil, err
		}
		s.answer.Set(httpapi.DirectoryHeader, directory.History().String())
	}
	state, err := s.readState(ctx, id)
	if err == nil {
		s.answer.Set(httpapi.TokenHeader, s.token.String())
	}
	return state, err
}

// readState reads a keyspace if the request may, and advances the token.
func (s *readSession) readState(ctx context.Context, id keyspace.ID) (state *keyspace.State, err error) {
	if s.onlyHeld && s.access.copies.Held(id).Version() == 0 {
		return keyspace.Empty(id), nil
	}
	if err := s.access.precheck(ctx, id); err != nil {
		return nil, err
	}
	if s.level.Kind == keyspace.Causal {
		state, err = s.reader.ReadAfter(ctx, id, s.token.Past)
		s.token.Past = s.token.Past.AfterRead()
	} else {
		state, s.token.Stamp, err = s.reader.Read(ctx, id, s.level, s.token.Stamp)
	}
	if interrupted(err) {
		return nil, fmt.Errorf("%w: try again, or read at a weaker level than %s", overlay.ErrUnavailable, s.level)
	}
	if err == nil {
		err = s.access.permit(ctx, state)
	}
	if err != nil {
		return nil, err
	}
	s.token = s.token.Seeing(httpapi.VersionOf(state))
	return state, nil
}

// readAndAnswer is readOne for an answer that may have to wait for a slot. The read
// and that wait share the time for which a client waits, which is the context's.
func (s stateReader) readAndAnswer(
	w http.ResponseWriter, r *http.Request, id keyspace.ID, answer func(context.Context, *keyspace.State) error,
) error {
	ctx, cancel := context.WithTimeout(r.Context(), httpapi.ReadTimeout)
	defer cancel()
	state, err := s.readOne(w, r, id)
	if err != nil {
		return err
	}
	return answer(ctx, state)
}
