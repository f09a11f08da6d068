package signer

import (
	"context"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/move"
)

// A ZoneMove hands a zone to another owner's keyspace, with no gap in its answers.
type ZoneMove struct {
	service *move.Service
	origin  string
}

// ZoneMove returns the means to move a zone. It changes nothing yet.
func (s *Signer) ZoneMove(origin string) ZoneMove {
	service := &move.Service{
		Client: s.client, Finder: s.finder, Operator: s.operator, Committer: s.committer, Signing: s.signing,
	}
	return ZoneMove{service, origin}
}

// To moves the zone's records, settings, editors and DNSSEC keys to the keyspace that other keys sign for.
// If the old keys are compromised, it drops the editors and starts to replace the DNSSEC keys.
//
// If neither owner is the operator, the error wraps [ErrNotOperator], and says what to ask for.
// After any error it can be called again. Until it ends, the zone takes no change.
func (m ZoneMove) To(ctx context.Context, owner *Keys, compromised bool) (Result, error) {
	return public(m.service.Move(ctx, m.origin, (*keyring.Ring)(owner), compromised))
}

// Cancel lets a zone whose move has not ended take changes again.
func (m ZoneMove) Cancel(ctx context.Context) (Result, error) {
	return public(m.service.Cancel(ctx, m.origin))
}

// Admit is the operator's part: it admits the new keyspace, and serves the zone from
// it if [ZoneMove.To] has filled it. The result names the keyspace that now serves the zone.
// If that is still the old one, call Admit again once the copy is made.
func (m ZoneMove) Admit(ctx context.Context, id keyspace.ID) (Result, error) {
	return public(m.service.Admit(ctx, m.origin, id))
}

// OpenKeyFile returns keys that hold just the working key in a file.
func OpenKeyFile(path string) (*Keys, error) {
	w, err := keyring.ReadWorkingKey(path)
	if err != nil {
		return nil, err
	}
	return (*Keys)(keyring.Holding(w, path)), nil
}
