package group

import (
	"context"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// An appendFailures counts the failures by which Raft backs off. It implements [slog.Handler].
type appendFailures struct {
	slog.Handler
	count atomic.Int64
}

func (*appendFailures) Enabled(context.Context, slog.Level) bool { return true }

func (f *appendFailures) Handle(_ context.Context, r slog.Record) error {
	if strings.Contains(r.Message, "failed to appendEntries") {
		f.count.Add(1)
	}
	return nil
}

func TestRaftDoesNotBackOffFromAMemberThatIsDown(t *testing.T) {
	t.Parallel()
	c := newPatientCluster(t, time.Second)
	failures := &appendFailures{Handler: slog.DiscardHandler}
	for _, id := range c.ids {
		c.stop(id)
		config := c.configs[id]
		config.Logger = slog.New(failures)
		c.configs[id] = config
	}
	for _, id := range c.ids {
		c.start(id)
	}
	c.put("before", nil)
	absent := c.followers()[0]
	c.awaitState(absent)
	before := failures.count.Load()
	c.stop(absent)
	c.put("during", nil)
	time.Sleep(time.Second) // in which Raft would count eight
	if n := failures.count.Load() - before; n > 2 {
		t.Errorf("Raft has counted %d failures", n)
	}
	c.start(absent)
	c.awaitState(absent)
}
