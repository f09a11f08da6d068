package client

import (
	"context"
	"encoding/json"
	"fmt"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
)

// slowReadCounts is how long before a write's end a slow read is taken to be a part of it.
const slowReadCounts = 10 * time.Second

// slowCalls remembers when requests were slow, until a write has been explained by it.
type slowCalls struct {
	mu           sync.Mutex
	began, ended time.Time // zero unless there is something to explain
	explained    time.Time
}

// note is told of a request that has just ended.
func (s *slowCalls) note(began time.Time) {
	if time.Since(began) < httpapi.SlowWrite {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.explained) < httpapi.SlowWrite { // it was held up together with the last
		return
	}
	if time.Since(s.ended) > slowReadCounts || began.Before(s.began) {
		s.began = began
	}
	s.ended = time.Now()
}

// take returns how long ago the slow requests began, if there were any.
func (s *slowCalls) take() (ago time.Duration, slow bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended.IsZero() || time.Since(s.ended) > slowReadCounts {
		return 0, false
	}
	s.ended = time.Time{}
	s.explained = time.Now()
	return time.Since(s.began), true
}

// explainSlowWrite warns of the proxies that a write has waited for. It asks only if that was slow.
func (c *connection) explainSlowWrite(ctx context.Context) {
	ago, slow := c.slow.take()
	if !slow {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, 2*httpapi.WaitsTimeout)
	defer cancel()
	q := jsonCall(fmt.Sprintf("%s?within_ms=%d", httpapi.WaitsPath, ago.Milliseconds()))
	q.anonymous = true
	body, err := c.exchange(ctx, c.proxies()[0], q)
	var answer httpapi.Waits
	if err != nil || json.Unmarshal(body, &answer) != nil {
		return // the write stands, and an earlier release cannot say
	}
	for _, w := range answer.Waits {
		c.warn(describeWait(w))
	}
}

func describeWait(w httpapi.Wait) string {
	detail := ""
	switch {
	case w.Upstream:
		detail = ", which is on the way to the root"
	case w.OrBelow:
		detail = ", or for one below it"
	}
	return fmt.Sprintf("the write waited %.1f s for proxy %s%s: run `loko status --check`",
		w.Length().Seconds(), w.Name, detail)
}
