package follow

import (
	"context"
	"encoding/json"
	"log/slog"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/view"
)

const (
	reportPause = 500 * time.Millisecond
	// These keep a report within [httpapi.MaxSignerBytes], even if its text is all escapes.
	maxPerReport = 24
	maxText      = 1000
	maxWarnings  = 3
)

// A Reporter tells the root how a signer's follows stand, and takes its orders to transfer a zone again.
type Reporter struct {
	Post func(context.Context, httpapi.Request) ([]byte, error)
	// Followers returns those of the present settings.
	Followers func() map[string]*Follower
	// View is the one that they are in. The root knows them by qualified name.
	View view.Name
	Log  *slog.Logger
}

// A conversation is what the root has been told in one session.
type conversation struct {
	Reporter
	session httpapi.Session
	told    map[string]httpapi.Follow
	taken   map[uint64]bool // the orders that the root last listed
	results chan httpapi.RetransferResult
	unsent  []httpapi.RetransferResult // at most one
	working sync.WaitGroup
}

// Run reports until ctx ends. It sends nothing while no zone is followed.
func (r Reporter) Run(ctx context.Context, session httpapi.Session) {
	c := &conversation{
		Reporter: r, session: session, told: map[string]httpapi.Follow{},
		results: make(chan httpapi.RetransferResult),
	}
	defer c.working.Wait()
	for failing := false; ; {
		err := c.report(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			r.Log.Warn("cannot tell the root how the followed zones stand, and will keep trying", "error", err)
		}
		failing = err != nil
		results := c.results
		if len(c.unsent) > 0 {
			results = nil
		}
		select {
		case result := <-results:
			c.unsent = append(c.unsent, result)
		case <-time.After(reportPause):
		case <-ctx.Done():
			return
		}
	}
}

// report sends all that has changed.
func (c *conversation) report(ctx context.Context) error {
	followers := c.Followers()
	if len(followers)+len(c.told) == 0 {
		return nil
	}
	var next httpapi.FollowReport
	flush := func() error {
		if len(next.Follows)+len(next.Dropped) < maxPerReport {
			return nil
		}
		full := next
		next = httpapi.FollowReport{}
		return c.send(ctx, full)
	}
	for _, f := range followers {
		state := f.State()
		state.Zone = c.View.Qualify(state.Zone)
		if state != c.told[state.Zone] {
			next.Follows = append(next.Follows, state)
		}
		if err := flush(); err != nil {
			return err
		}
	}
	for zone := range c.told {
		if origin, _ := view.Split(zone); followers[origin] == nil {
			next.Dropped = append(next.Dropped, zone)
		}
		if err := flush(); err != nil {
			return err
		}
	}
	next.Results = c.unsent
	return c.send(ctx, next)
}

func (c *conversation) send(ctx context.Context, report httpapi.FollowReport) error {
	report.Session = c.session[:]
	body, err := json.Marshal(report)
	if err != nil {
		return err
	}
	answer, err := c.Post(ctx, httpapi.Request{Path: httpapi.FollowsPath, Body: body, Wait: httpapi.ReadTimeout})
	if err != nil {
		return err
	}
	for _, follow := range report.Follows {
		c.told[follow.Zone] = follow
	}
	for _, zone := range report.Dropped {
		delete(c.told, zone)
	}
	c.unsent = c.unsent[len(report.Results):]
	var orders []httpapi.RetransferOrder
	if err := json.Unmarshal(answer, &orders); err != nil {
		return err
	}
	c.take(ctx, orders)
	return nil
}

// take starts each order once, though the root lists it until it has the result.
func (c *conversation) take(ctx context.Context, orders []httpapi.RetransferOrder) {
	listed := map[uint64]bool{}
	for _, order := range orders {
		origin, _ := view.Split(order.Zone)
		f := c.Followers()[origin]
		listed[order.ID] = f != nil
		if f == nil || c.taken[order.ID] {
			continue
		}
		c.working.Go(func() {
			select {
			case c.results <- carryOut(ctx, f, order):
			case <-ctx.Done():
			}
		})
	}
	c.taken = listed
}

func carryOut(ctx context.Context, f *Follower, order httpapi.RetransferOrder) httpapi.RetransferResult {
	done, err := f.Retransfer(ctx)
	if err != nil {
		return httpapi.RetransferResult{ID: order.ID, Error: author.Printable(err.Error(), maxText)}
	}
	result := httpapi.RetransferResult{ID: order.ID, Version: done.Version, Serial: done.Serial, Changed: done.Changed}
	for _, warning := range done.Warnings[:min(len(done.Warnings), maxWarnings)] {
		result.Warnings = append(result.Warnings, author.Printable(warning, maxText))
	}
	return result
}
