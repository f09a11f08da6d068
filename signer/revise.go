package signer

import (
	"context"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
)

// maxPropagation caps the time that is allowed for a change to reach secondaries.
const maxPropagation = 24 * time.Hour

// A revision is a change to how a zone is signed, and not to its records.
type revision struct {
	state  *dnssec.State
	secret dnssec.Secret
	now    time.Time
	// everywhere is when even a secondary that missed its NOTIFY has the change.
	everywhere time.Time
}

// signingSpans returns the spans of a zone's apex and its DNSSEC notes.
func signingSpans(origin string) ([]keyspace.Span, error) {
	return dnssec.Spans(origin, keyspace.Tree{}, nil)
}

func (s *Signer) reviseZone(ctx context.Context, origin string, change func(*revision) error) error {
	t, err := s.findZone(ctx, origin)
	if err != nil {
		return err
	}
	return s.revise(ctx, t, nil, change)
}

// revise commits a change to a signed zone's state, and signs the entries with
// the keys in renew again.
func (s *Signer) revise(ctx context.Context, t target, renew [][]byte, change func(*revision) error) error {
	spans, err := signingSpans(t.name)
	if err != nil {
		return err
	}
	for _, key := range renew {
		spans = append(spans, keyspace.Key(key))
	}
	_, err = s.commit(ctx, t, spans, func(current *keyspace.State) ([]keyspace.Edit, error) {
		tree := current.Tree()
		state, err := dnssec.ReadState(tree)
		if err != nil {
			return nil, err
		} else if state == nil {
			return nil, unsigned(t.name)
		}
		soa, old, err := nextSOA(t.name, tree, 1)
		if err != nil {
			return nil, err
		}
		secret, err := t.secretAfter(current.Head())
		if err != nil {
			return nil, err
		}
		if err := t.reseal(state, secret); err != nil {
			return nil, err
		}
		now := s.now().UTC()
		if err := change(&revision{state, secret, now, now.Add(min(old.refresh(), maxPropagation))}); err != nil {
			return nil, fmt.Errorf("zone %s: %w", t.name, err)
		}
		zone, err := dnssec.Open(t.name, state, secret)
		if err != nil {
			return nil, err
		}
		if note, err := dnssec.Note(tree); err != nil || zone.Is(note) && len(renew) == 0 {
			return nil, err
		}
		return zone.Sign(tree, []keyspace.Edit{soa}, renew, now)
	})
	return err
}

// nextSOA returns the edit that advances a zone's serial by a step, unsigned, and
// the SOA as it stands.
func nextSOA(origin string, tree keyspace.Tree, step uint32) (keyspace.Edit, soaRecord, error) {
	key, err := rrset.Key(origin, dns.TypeSOA)
	if err != nil {
		return keyspace.Edit{}, soaRecord{}, err
	}
	stored, _, err := tree.Get(key)
	if err != nil {
		return keyspace.Edit{}, soaRecord{}, err
	}
	old, ok := parseSOA(stored)
	if !ok {
		return keyspace.Edit{}, soaRecord{}, fmt.Errorf("zone %s has no SOA record: apply its zone file first", origin)
	}
	value := withSerial(dnssec.Unsigned(key, stored), serial.Add(old.serial, step))
	return keyspace.Edit{Key: key, Value: value}, old, nil
}

func (r soaRecord) refresh() time.Duration {
	return time.Duration(binary.BigEndian.Uint32(r.field[4:])) * time.Second
}
