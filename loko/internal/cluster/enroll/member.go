package enroll

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/identity"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/replica"
)

// A Member welcomes newcomers, and keeps its own record up to date.
type Member struct {
	// Record is what the proxy says of itself.
	Record   keyspace.Member
	Replica  *replica.Replica
	Identity *identity.File
	Watch    *Watch
	// Active is the presence board's.
	Active func(context.Context) bool
	Log    *slog.Logger
}

// Welcome serves [Protocol].
func (m Member) Welcome(ctx context.Context, conn *transport.Conn) error {
	return conn.Answer(ctx, func(request []byte) ([]byte, error) { return m.welcome(ctx, conn.Peer(), request) })
}

// welcome commits a newcomer's introduction, and returns ours.
func (m Member) welcome(ctx context.Context, newcomer ed25519.PublicKey, request []byte) ([]byte, error) {
	introduction, err := keyspace.ParseChange(request)
	if err != nil {
		return nil, err
	}
	head := introduction.Head()
	if head.Version != 1 || !newcomer.Equal(ed25519.PublicKey(head.Signer.Key[:])) {
		return nil, errors.New("that is not this proxy's introduction")
	}
	ctx, cancel := context.WithTimeout(ctx, joinTimeout)
	defer cancel()
	err = m.Replica.Accept(ctx, head)
	if err == nil {
		_, err = m.Replica.Submit(ctx, httpapi.Token{}, introduction)
	}
	switch member, ok := m.Replica.Roster.Get(head.Keyspace); {
	case ok && member.Key.Equal(newcomer): // now, or at an earlier try
	case ok || errors.Is(err, keyspace.ErrConflict) || errors.Is(err, keyspace.ErrRetired):
		return nil, errors.New("the invite has been used: " + newInviteAdvice)
	case err == nil || errors.Is(err, keyspace.ErrNotAdmitted):
		return nil, errors.New("the invite has expired, or is not one of this tree's: " + newInviteAdvice)
	default:
		return nil, fmt.Errorf("%w: try again with the same invite", err)
	}
	m.Watch.Report()
	me, _ := m.Replica.Roster.Get(m.Replica.Self)
	return json.Marshal(me)
}
