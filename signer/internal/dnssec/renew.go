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

// A Renewal says which signatures to make again, besides those that expire soon or are by the wrong keys.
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
func (s *State) Stale(
	origin string, tree keyspace.Tree, r Renewal, now time.Time,
) (keys [][]byte, expiry time.Time, err error) {
	apex := apexOf(origin)
	horizon := now.Add(renewalLead + renewalWindow)
	expiry = now.Add(minValidity)
	err = scan(tree, recordSpans(), func(key, value []byte) {
		held, _, _ := sets(key, value)
		if len(held) == 0 || len(held[0].Signatures) == 0 {
			return
		}
		first := slices.MinFunc(held, func(a, b rrset.Set) int {
			return a.Expiry(now).Compare(b.Expiry(now))
		}).Expiry(now)
		// Candidates are signed together, and the zone's keys whenever they change.
		wrongKeys := !signedByKSK(apex, key) && !s.hasRightSigners(held[0])
		if wrongKeys || r.takes(held[0], now) || first.Before(horizon) {
			keys = append(keys, key)
		} else if first.Before(expiry) {
			expiry = first
		}
	})
	return keys, expiry, err
}

// hasRightSigners reports whether a set is signed by the keys that sign data, and no others.
func (s *State) hasRightSigners(set rrset.Set) bool {
	for rrsig := range set.Signatures.All() {
		tag := binary.BigEndian.Uint16(rrsig[16:])
		if !slices.ContainsFunc(s.Keys, func(k Key) bool { return k.signsData() && k.Tag == tag }) {
			return false
		}
	}
	wanted := 0
	for _, k := range s.Keys {
		if k.signsData() {
			wanted++
		}
	}
	return count(set.Signatures) == wanted
}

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
