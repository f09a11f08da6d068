// Package relay shares history between proxies. An edge passes on to the root the queries
// that its short log cannot answer, and the members of a root group fill each other's gaps.
package relay

import (
	"context"
	"errors"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/past"
	"github.com/loko-dns/loko/loko/internal/replica"
)

// maxExchange bounds a call that nobody else does.
const maxExchange = 5 * time.Minute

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
		page, err = s.call(ctx, root, request{kind, r.State.ID(), r.Query})
		if err == nil || errors.Is(err, errRefused) {
			return page, err
		}
	}
	return history.Stop(history.NoRoot), nil
}

func (s *Service) call(ctx context.Context, to keyspace.ID, r request) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, maxExchange)
	defer cancel()
	conn, err := s.Peers.DialMember(ctx, shape.ID(to), Protocol)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	if err := r.send(conn.Stream()); err != nil {
		return nil, err
	}
	return receiveReply(conn.Stream())
}

// Answer serves another member. Members may hold any keyspace, so it takes their word for a reader's rights.
func (s *Service) Answer(ctx context.Context, conn *transport.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, maxExchange)
	defer cancel()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	message, err := receive(conn.Stream(), maxRequest)
	if err != nil {
		return err
	}
	reply, err := s.reply(ctx, message)
	return sendReply(conn.Stream(), reply, err)
}

func (s *Service) reply(ctx context.Context, message []byte) ([]byte, error) {
	r, err := parseRequest(message)
	if err != nil {
		return nil, err
	}
	if r.kind == kindRevisions {
		return s.revisions(r.id, r.query.From), nil
	}
	ctx, cancel := context.WithTimeout(ctx, httpapi.ReadTimeout)
	defer cancel()
	state := s.Replica.Held(r.id)
	if state.Version() < r.query.From.Version { // a host elsewhere may be ahead
		if state, err = s.Replica.Peek(ctx, r.id, 0); err != nil {
			return nil, err
		}
	}
	return s.Pager.Page(ctx, past.Request{Query: r.query, State: state, Privileged: r.kind == kindPrivilegedPage})
}
