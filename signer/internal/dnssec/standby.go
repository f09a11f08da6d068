package dnssec

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

const standbyKey = stateKey + "/standby"

// A Standby is the keys that will sign a presigned zone, once its provider publishes them and its
// parent has their DS. Until then resolvers would reject their signatures, so the zone stays as it is.
type Standby struct {
	State *State
	// Starts is when the keys may sign. It is zero until [Standby.Confirm].
	Starts time.Time
}

type storedStandby struct {
	State  json.RawMessage `json:"state"`
	Starts time.Time       `json:"starts,omitzero"`
}

// NewStandby makes keys to sign beside those of a zone's provider.
func NewStandby(p *Presigned, step Step) (*Standby, error) {
	s, err := NewState(p.algorithm, p.keyTTL, step.Secret, step.Now)
	if err != nil {
		return nil, err
	}
	return &Standby{State: s}, s.AddPeers(p.Keys, step.Now)
}

// ReadStandby returns nil if a zone has no keys on standby.
func ReadStandby(tree keyspace.Tree) (*Standby, error) {
	note, ok, err := tree.Get([]byte(standbyKey))
	if !ok {
		return nil, err
	}
	var stored storedStandby
	if json.Unmarshal(note, &stored) != nil {
		return nil, errFormat
	}
	state, err := decodeState(stored.State)
	if err != nil {
		return nil, err
	}
	return &Standby{state, stored.Starts}, nil
}

// Edit returns the edit that stores the keys. Signing the zone removes them, as does [Strip].
func (b *Standby) Edit() (keyspace.Edit, error) {
	state, err := b.State.encode()
	if err != nil {
		return keyspace.Edit{}, err
	}
	note, err := json.Marshal(storedStandby{state, b.Starts})
	return keyspace.Edit{Key: []byte(standbyKey), Value: note}, err
}

// DropStandby returns the edit that forgets the keys on standby.
func DropStandby() keyspace.Edit { return keyspace.Edit{Key: []byte(standbyKey), Delete: true} }

// Due reports whether the keys may sign.
func (b *Standby) Due(now time.Time) bool { return !b.Starts.IsZero() && !now.Before(b.Starts) }

// Confirm notes that the parent has the keys' DS, and that its earlier ones will have left all caches after a TTL.
func (b *Standby) Confirm(p *Presigned, step Step, ttl time.Duration) error {
	b.Starts = step.Everywhere.Add(max(ttl, seconds(p.keyTTL)))
	return b.checkPublished(p)
}

func (b *Standby) checkPublished(p *Presigned) error {
	zsk := b.State.Key(ZSK, Active)
	if !p.publishes(zsk.Public) {
		return fmt.Errorf("its DNSKEY records lack ZSK %d, so resolvers would reject what that signs: "+
			"have its provider publish what `loko dnssec keys` prints, and transfer or apply the zone again", zsk.Tag)
	}
	return nil
}

// Start returns the state with which to sign the zone, beside its provider's keys as they now are.
func (b *Standby) Start(p *Presigned, step Step) (*State, error) {
	s := b.State.clone()
	s.Peers = nil
	s.TTL = p.keyTTL
	s.Settings = p.settings
	return s, errors.Join(b.checkPublished(p), s.AddPeers(p.Keys, step.Now))
}
