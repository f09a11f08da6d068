// Package relay shares history between proxies. An edge passes on to the root the queries
// that its short log cannot answer, and the members of a root group fill each other's gaps.
package relay

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/past"
	"github.com/loko-dns/loko/loko/internal/replica"
	"github.com/loko-dns/loko/overlay"
)

// Protocol is one request and its reply, each after its length in four bytes. A request has
// its kind, a keyspace and a query. A reply has a byte that is 1 if the rest is an error's text.
const Protocol transport.Protocol = "loko-history/1"

// The kinds of request.
const (
	kindPage = iota
	kindPrivilegedPage
	kindRevisions
)

const (
	maxRequest = 1 + len(keyspace.ID{}) + history.MaxQuerySize
	maxReply   = math.MaxInt32
	// maxExchange bounds a call that nobody else does.
	maxExchange = 5 * time.Minute
)

// A Service answers queries for history, from this proxy or from the root.
type Service struct {
	Replica *replica.Replica
	Peers   *cluster.Peers
	Pager   *past.Pager
}

// Page answers a client. With alone set, it asks no other proxy.
func (s *Service) Page(ctx context.Context, r past.Request, alone bool) ([]byte, error) {
	if alone {
		return s.Pager.Page(ctx, r)
	}
	root, known := s.Replica.Root()
	if root == s.Replica.Self {
		return s.Pager.Page(ctx, r)
	}
	r.Partial = true
	page, err := s.Pager.Page(ctx, r)
	if end, stopped := history.Stopped(page); !stopped || end != history.Gone {
		return page, err
	}
	if known {
		kind := byte(kindPage)
		if r.Privileged {
			kind = kindPrivilegedPage
		}
		page, err = s.call(ctx, root, kind, r.State.ID(), r.Query)
		if err == nil || errors.Is(err, errRefused) {
			return page, err
		}
	}
	return history.Stop(history.NoRoot), nil
}

var errRefused = fmt.Errorf("%w: the root gave no history", overlay.ErrUnavailable)

func (s *Service) call(ctx context.Context, to keyspace.ID, kind byte, id keyspace.ID, q history.Query) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, maxExchange)
	defer cancel()
	conn, err := s.Peers.DialMember(ctx, shape.ID(to), Protocol)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	if err := send(conn.Stream(), []byte{kind}, id[:], q.Bytes()); err != nil {
		return nil, err
	}
	reply, err := receive(conn.Stream(), maxReply)
	switch {
	case err != nil:
		return nil, err
	case reply[0] != 0:
		return nil, fmt.Errorf("%w: %.512q", errRefused, reply[1:])
	}
	return reply[1:], nil
}

func send(w io.Writer, parts ...[]byte) error {
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	_, err := w.Write(binary.BigEndian.AppendUint32(nil, uint32(size)))
	for i := 0; err == nil && i < len(parts); i++ {
		_, err = w.Write(parts[i])
	}
	return err
}

// receive allocates for what arrives, not for what is announced.
func receive(r io.Reader, limit int) ([]byte, error) {
	var size uint32
	if err := binary.Read(r, binary.BigEndian, &size); err != nil {
		return nil, err
	}
	if size == 0 || int64(size) > int64(limit) {
		return nil, fmt.Errorf("%w: a message about history has %d bytes", transport.ErrMalformed, size)
	}
	var message bytes.Buffer
	_, err := io.CopyN(&message, r, int64(size))
	return message.Bytes(), err
}

// Answer serves another member. Members may hold any keyspace, so it takes their word for a reader's rights.
func (s *Service) Answer(ctx context.Context, conn *transport.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, maxExchange)
	defer cancel()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	request, err := receive(conn.Stream(), maxRequest)
	if err != nil {
		return err
	}
	reply, err := s.reply(ctx, request)
	if err != nil {
		return send(conn.Stream(), []byte{1}, []byte(err.Error()))
	}
	return send(conn.Stream(), []byte{0}, reply)
}

func (s *Service) reply(ctx context.Context, request []byte) ([]byte, error) {
	var id keyspace.ID
	if len(request) <= len(id) || request[0] > kindRevisions {
		return nil, fmt.Errorf("%w: not a request for history", transport.ErrMalformed)
	}
	kind := request[0]
	q, err := history.ParseQuery(request[1+copy(id[:], request[1:]):])
	if err != nil {
		return nil, err
	}
	if kind == kindRevisions {
		return s.revisions(id, q.From), nil
	}
	ctx, cancel := context.WithTimeout(ctx, httpapi.ReadTimeout)
	defer cancel()
	state := s.Replica.Held(id)
	if state.Version() < q.From.Version { // a host elsewhere may be ahead
		if state, err = s.Replica.Peek(ctx, id, 0); err != nil {
			return nil, err
		}
	}
	return s.Pager.Page(ctx, past.Request{Query: q, State: state, Privileged: kind == kindPrivilegedPage})
}
