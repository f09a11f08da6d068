package dnssec

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

const (
	// renewalLead is what a signature has left when it is renewed: more than the
	// two weeks for which a cut-off server commonly goes on answering.
	renewalLead = 15 * day
	// renewalWindow gathers a day's renewals, since finding them reads the whole zone.
	renewalWindow = day
)

// RenewalDue returns when to renew signatures that begin to expire at a time.
func RenewalDue(expiry time.Time) time.Time { return expiry.Add(-renewalLead) }

// A Renewal says which signatures to make again, besides those that expire soon or are by a replaced key.
type Renewal struct {
	All bool
	// ValidBy, unless it is zero, adds those that are not yet valid then.
	ValidBy time.Time
}

func (r Renewal) takes(set rrset.Set, now time.Time) bool {
	return r.All || !r.ValidBy.IsZero() && set.Validity(now).Premature(r.ValidBy)
}

// Stale returns the keys of the entries to sign again. Once they are, and whatever
// is edited meanwhile, no signature expires before the time that it returns.
func (s *State) Stale(tree keyspace.Tree, r Renewal, now time.Time) (keys [][]byte, expiry time.Time, err error) {
	horizon, replaced := now.Add(renewalLead+renewalWindow), s.Key(ZSK, Replaced)
	expiry = now.Add(minValidity)
	err = scan(tree, recordSpans(), func(key, value []byte) {
		held, _, _ := sets(key, value)
		if len(held) == 0 || len(held[0].Signatures) == 0 {
			return
		}
		first := slices.MinFunc(held, func(a, b rrset.Set) int {
			return a.Expiry(now).Compare(b.Expiry(now))
		}).Expiry(now)
		rrsig, _ := held[0].Signatures.Next() // candidates are signed together
		if r.takes(held[0], now) || first.Before(horizon) || replaced != nil && keyTag(rrsig) == replaced.Tag {
			keys = append(keys, key)
		} else if first.Before(expiry) {
			expiry = first
		}
	})
	return keys, expiry, err
}

func keyTag(rrsig []byte) uint16 { return binary.BigEndian.Uint16(rrsig[16:]) }

// renew has the entries with keys signed again, if they are still signed and the
// pass has not decided on them otherwise.
func (p *pass) renew(keys [][]byte) error {
	if len(keys) == 0 {
		return nil
	}
	decided := overlay(p.plain, p.toSign)
	for _, key := range keys {
		value, _, err := p.tree.Get(key)
		if err != nil {
			return err
		}
		if _, done := FindEdit(decided, key); !done && hasSignatures(key, value) {
			p.toSign = append(p.toSign, keyspace.Edit{Key: key, Value: value})
		}
	}
	return nil
}
