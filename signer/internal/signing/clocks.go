package signing

import (
	"context"
	"fmt"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/dnssec"
)

// maxDisagreement keeps the times in a signature well within the 68 years that they can span.
const maxDisagreement = 20 * 365 * 24 * time.Hour

// RootClock returns a function that asks the tree's root for the time. The answer is not signed.
func RootClock(c *client.Client) func(context.Context) (time.Time, error) {
	return func(ctx context.Context) (time.Time, error) {
		challenge, err := c.Post(ctx, httpapi.Request{Path: httpapi.ChallengePath, Wait: httpapi.ReadTimeout})
		if err != nil {
			return time.Time{}, err
		}
		return httpapi.ChallengeTime(challenge)
	}
}

// clocks are this machine's time and the root's. A signer cannot tell which is wrong, so it does what
// is safe by both. All signers share the root's, and so none undoes another's work.
type clocks struct {
	own, root time.Time
	// unknown is why the root gave no time. Own then stands in for it.
	unknown error
}

func (s *Service) clocks(ctx context.Context) clocks {
	now := s.Now().UTC()
	c := clocks{own: now, root: now}
	if s.Finisher.RootNow == nil {
		return c
	}
	switch root, err := s.Finisher.RootNow(ctx); {
	case err != nil:
		c.unknown = err
	case root.Sub(now).Abs() > maxDisagreement:
		c.unknown = fmt.Errorf("it says %s", root.UTC().Format(time.RFC3339))
	default:
		c.root = root.UTC()
	}
	return c
}

// earliest is for ending a wait, and latest for starting one.
func (c clocks) earliest() time.Time {
	if c.root.Before(c.own) {
		return c.root
	}
	return c.own
}

func (c clocks) latest() time.Time {
	if c.root.After(c.own) {
		return c.root
	}
	return c.own
}

// validBy returns the time by which signatures must have become valid, or zero if that cannot be judged.
func (c clocks) validBy() time.Time {
	if c.unknown != nil {
		return time.Time{}
	}
	return c.root
}

// explain says why work that this machine's clock calls for was left, if the clocks are the cause.
func (c clocks) explain(origin string) error {
	switch {
	case c.unknown != nil:
		return fmt.Errorf("zone %s has signatures or timers from the future, or this machine's clock is behind, "+
			"and the root's time is unknown (%w): check the clocks, and run `loko dnssec resign --all`",
			origin, c.unknown)
	case c.latest().Sub(c.earliest()) > dnssec.ClockTolerance:
		return fmt.Errorf("the time is %s here but %s at the root, so zone %s was left waiting: set the clocks",
			c.own.Format(time.RFC3339), c.root.Format(time.RFC3339), origin)
	}
	return nil
}
