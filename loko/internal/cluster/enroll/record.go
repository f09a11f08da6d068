package enroll

import (
	"context"
	"reflect"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

const (
	// recordReview is how often a member compares its record with its settings.
	recordReview = time.Second
	// maxRewritePause bounds the pause after a rewrite, which doubles: two copies
	// that know nothing of each other would otherwise rewrite it without rest.
	maxRewritePause = 10 * time.Minute
)

// Announce keeps the member's record in line with this start's settings, until ctx ends.
func (m Member) Announce(ctx context.Context) {
	select {
	case <-m.Replica.CaughtUp():
	case <-ctx.Done():
		return
	}
	pause := recordReview
	checked := false // against the tree's, since the copy held at the start may be old
	for wait := time.Duration(0); clock.Sleep(ctx, wait); {
		wait = recordReview
		same := reflect.DeepEqual(m.Replica.Roster.Recorded(m.Replica.Self), m.Record)
		if checked && same || !m.Active(ctx) {
			continue
		}
		if err := m.updateRecord(ctx); err != nil {
			m.Log.Debug("cannot tell the tree this proxy's addresses yet", "error", err)
			continue
		}
		checked = true
		wait = pause
		pause = min(2*pause, maxRewritePause)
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
