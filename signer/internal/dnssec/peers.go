package dnssec

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/miekg/dns"
)

// This file lets a zone be signed here and by other providers at once, each with
// keys of its own, by publishing theirs (RFC 8901 §2.1.2).

// maxPeerKeys bounds the DNSKEY RRset, which every validator fetches.
const maxPeerKeys = 16

// Shared reports whether another provider signs the zone too.
func (s *State) Shared() bool { return s.hasPeerAt(Active) || s.hasPeerAt(Departing) }

func (s *State) hasPeerAt(stage Stage) bool {
	return slices.ContainsFunc(s.Peers, func(k Key) bool { return k.Stage == stage })
}

// LacksPeersKSK reports whether [State.ForParent] may leave out a DS that a peer needs. No CDS is then published.
func (s *State) LacksPeersKSK() bool {
	return s.hasPeerAt(Active) && !slices.ContainsFunc(s.Peers, func(k Key) bool { return k.Role == KSK })
}

// AddPeers publishes others' keys. It passes over the zone's own.
func (s *State) AddPeers(records []*dns.DNSKEY, now time.Time) error {
	if err := s.checkOneAlgorithm(); err != nil {
		return err
	}
	for _, record := range records {
		same := func(k Key) bool { return k.Public == record.PublicKey && k.Flags == record.Flags }
		if slices.ContainsFunc(s.Keys, same) || record.Flags&dns.ZONE == 0 {
			continue
		}
		if record.Algorithm != s.Algorithm {
			return fmt.Errorf("key %d is of %s and the zone's are of %s, but all providers must sign with one "+
				"algorithm (RFC 8901 §4): roll it at one of them first",
				record.KeyTag(), AlgorithmName(record.Algorithm), AlgorithmName(s.Algorithm))
		}
		if i := slices.IndexFunc(s.Peers, same); i >= 0 {
			s.Peers[i].enter(Active)
		} else {
			s.Peers = append(s.Peers, keyOf(record, roleByFlags(record), Active, now))
		}
	}
	if len(s.Peers) > maxPeerKeys {
		return fmt.Errorf("it would publish %d keys of others, and the limit is %d: remove those that are out of use",
			len(s.Peers), maxPeerKeys)
	}
	return nil
}

func roleByFlags(record *dns.DNSKEY) Role {
	if record.Flags&(dns.SEP|dns.REVOKE) == dns.SEP {
		return KSK
	}
	return ZSK
}

// RemovePeers starts to take out the peers' keys with some tags, or with none all of them. If
// the parent's DS names one, they wait for [State.Confirm], and otherwise only for caches.
func (s *State) RemovePeers(tags []uint16, step Step) error {
	if len(s.Peers) == 0 {
		return errors.New("it publishes no keys of others")
	}
	for _, tag := range tags {
		if !slices.ContainsFunc(s.Peers, func(k Key) bool { return k.Tag == tag }) {
			return fmt.Errorf("no peer's key has the tag %d: `loko dnssec status` lists them", tag)
		}
	}
	for i := range s.Peers {
		if k := &s.Peers[i]; k.Stage == Active && (len(tags) == 0 || slices.Contains(tags, k.Tag)) {
			k.enter(Departing)
		}
	}
	if !slices.ContainsFunc(s.Peers, func(k Key) bool { return k.Stage == Departing && k.Role == KSK }) {
		s.retirePeers(Departing, step.Now, step.Everywhere.Add(s.longestTTL()))
	}
	return nil
}

func (s *State) retirePeers(from Stage, now, due time.Time) {
	for i := range s.Peers {
		if k := &s.Peers[i]; k.Stage == from {
			k.wait(Retired, now, due)
		}
	}
}
