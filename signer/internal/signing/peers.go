package signing

import (
	"context"
	"errors"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/keyfile"
)

// AddPeers does the work of ZoneSigning.AddPeer.
func (s *Service) AddPeers(ctx context.Context, origin string, paths []string) error {
	t, err := s.Finder.FindZone(ctx, origin)
	if err != nil {
		return err
	}
	keys, err := keyfile.ReadPublic(t.Name, paths)
	if err != nil {
		return err
	}
	_, err = s.commit(ctx, t, dnssec.WholeSpans(), func(r *revision) ([]keyspace.Edit, error) {
		if r.state == nil {
			if presigned, err := r.presigned(); err == nil {
				return r.standBy(presigned, keys)
			} else if !errors.Is(err, dnssec.ErrNotPresigned) {
				return nil, err
			}
		}
		return r.signBeside(keys)
	})
	return err
}

// signBeside publishes peers' keys. A zone that is unsigned here has no resolver to lose, so it is signed at once.
func (r *revision) signBeside(peers []*dns.DNSKEY) (_ []keyspace.Edit, err error) {
	if len(peers) == 0 {
		return nil, errors.New("give a file with the other provider's DNSKEY records, such as dig prints")
	}
	state := r.state
	if state == nil {
		soa, _ := rrset.Parse(dns.TypeSOA, r.soa.Value)
		if state, err = dnssec.NewState(peers[0].Algorithm, soa.TTL, r.Secret, r.Now); err != nil {
			return nil, err
		}
	}
	if err := state.AddPeers(peers, r.Now); err != nil {
		return nil, err
	}
	return r.sign(state, nil)
}

// standBy makes keys for a presigned zone, unless it has them.
func (r *revision) standBy(presigned *dnssec.Presigned, given []*dns.DNSKEY) ([]keyspace.Edit, error) {
	if err := presigned.CheckPublishes(given); err != nil {
		return nil, err
	}
	standby, err := dnssec.ReadStandby(r.tree)
	if err != nil || standby != nil {
		return nil, err
	}
	if standby, err = dnssec.NewStandby(presigned, r.Step); err != nil {
		return nil, err
	}
	edit, err := standby.Edit()
	return []keyspace.Edit{edit}, err
}

// RemovePeers does the work of ZoneSigning.RemovePeer.
func (s *Service) RemovePeers(ctx context.Context, origin string, tags []uint16) error {
	t, err := s.Finder.FindZone(ctx, origin)
	if err != nil {
		return err
	}
	err = s.revise(ctx, t, nil, func(r *revision) error { return r.state.RemovePeers(tags, r.Step) })
	if !errors.Is(err, ErrUnsigned) {
		return err
	}
	return s.withStandby(ctx, t, func(*revision, *dnssec.Standby) ([]keyspace.Edit, error) {
		if len(tags) > 0 {
			return nil, errors.New("it is presigned, so its provider's keys stay: with no tag, this drops those on standby")
		}
		return []keyspace.Edit{dnssec.DropStandby()}, nil
	})
}

func (s *Service) confirmStandby(ctx context.Context, t commit.Target, ttl time.Duration) error {
	return s.withStandby(ctx, t, func(r *revision, standby *dnssec.Standby) ([]keyspace.Edit, error) {
		presigned, err := r.presigned()
		if err != nil {
			return nil, err
		}
		if err := standby.Confirm(presigned, r.Step, ttl); err != nil {
			return nil, err
		}
		edit, err := standby.Edit()
		return []keyspace.Edit{edit}, err
	})
}

// startStandby has the keys on standby sign the zone, if that is due by both clocks.
func (s *Service) startStandby(ctx context.Context, t commit.Target) error {
	err := s.withStandby(ctx, t, func(r *revision, standby *dnssec.Standby) ([]keyspace.Edit, error) {
		presigned, err := r.presigned()
		if err != nil || !standby.Due(r.Earliest) {
			return nil, err
		}
		state, err := standby.Start(presigned, r.Step)
		if err != nil {
			return nil, err
		}
		return r.sign(state, nil)
	})
	if errors.Is(err, ErrUnsigned) { // another signer was quicker
		return nil
	}
	return err
}

func (s *Service) withStandby(
	ctx context.Context, t commit.Target, change func(*revision, *dnssec.Standby) ([]keyspace.Edit, error),
) error {
	_, err := s.commit(ctx, t, Spans(t.Name), func(r *revision) ([]keyspace.Edit, error) {
		standby, err := dnssec.ReadStandby(r.tree)
		if err != nil {
			return nil, err
		} else if standby == nil {
			return nil, r.notSignedHere()
		}
		if err := t.Reseal(standby.State, r.Secret); err != nil {
			return nil, err
		}
		edits, err := change(r, standby)
		if errors.Is(err, keyspace.ErrPruned) {
			return nil, &commit.ReadMoreError{Cause: err, Spans: dnssec.WholeSpans()}
		}
		return edits, err
	})
	return err
}
