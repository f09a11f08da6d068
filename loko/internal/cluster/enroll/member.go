package enroll

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/identity"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/replica"
	"github.com/loko-dns/loko/overlay"
)

// A Member welcomes newcomers, and keeps its own record up to date.
type Member struct {
	// Record is what the proxy says of itself.
	Record   keyspace.Member
	Replica  *replica.Replica
	Identity *identity.File
	Watch    *Watch
	Log      *slog.Logger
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

// Announce brings the member's record up to date with this start's settings.
func (m Member) Announce(ctx context.Context) {
	select {
	case <-m.Replica.CaughtUp():
	case <-ctx.Done():
		return
	}
	for err := m.updateRecord(ctx); err != nil; err = m.updateRecord(ctx) {
		m.Log.Debug("cannot tell the tree this proxy's addresses yet", "error", err)
		if !clock.Sleep(ctx, announceRetry) {
			return
		}
	}
}

func (m Member) updateRecord(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, joinTimeout)
	defer cancel()
	state, _, err := m.Replica.Read(ctx, m.Replica.Self, keyspace.Level{Kind: keyspace.Fresh}, overlay.Stamp{})
	if err != nil {
		return err
	}
	if have, _ := state.Member(); reflect.DeepEqual(have, m.Record) {
		return nil
	}
	key, err := keyspace.NewSigningKey(m.Replica.Self, m.Identity.Get().Key(), state.Head().Signer)
	if err != nil {
		return err
	}
	options := keyspace.SignOptions{Time: time.Now(), Admission: state.Head().Admission}
	change, _, err := state.Sign(key, []keyspace.Edit{m.Record.Edit()}, options)
	if err == nil {
		_, err = m.Replica.Submit(ctx, httpapi.Token{}, change)
	}
	return err
}
