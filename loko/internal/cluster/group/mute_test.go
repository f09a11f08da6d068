package group

import (
	"errors"
	"testing"
	"time"

	"github.com/loko-dns/loko/loko/internal/store/stall"
)

func TestAHangOfTheVoteFileAloneIsNoticed(t *testing.T) {
	t.Parallel()
	withFolder(t, t.TempDir(), func(f *folder) {
		f.log.disk = &stall.Watch{Limit: 10 * time.Millisecond, Changed: func(bool) {}}
		f.votes.writeFile = func(votes) error {
			eventually(t, func() error {
				if !f.log.disk.Hung() {
					return errors.New("the write is not timed")
				}
				return nil
			})
			return nil
		}
		must(t, f.votes.SetUint64([]byte(termKey), 1))
		if f.log.disk.Hung() {
			t.Error("the disk is hung after the write has returned")
		}
	})
}

func TestAMutedLeaderIsReplacedAndVotesAgain(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	old := c.lead()
	muted := old.group
	muted.mute.diskChanged(true)
	if err := old.Confirm(); !errors.Is(err, ErrDeposed) {
		t.Errorf("a muted leader's confirmation: %v", err)
	}
	c.put("during", nil)
	if err := muted.NotVoting(); !errors.Is(err, errMuted) || muted.Progress() != 0 {
		t.Errorf("a muted member reports %v, and the progress %d", err, muted.Progress())
	}
	muted.mute.diskChanged(false)
	c.awaitState(muted.self)
	eventually(t, muted.NotVoting)
}
