package coalesce

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestCallersShareTheFetchThatBeginsAfterThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var r Read[int]
		fetches := 0
		fetch := func() (int, error) {
			fetches++
			time.Sleep(time.Second)
			return fetches, t.Context().Err()
		}
		impatient, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		if _, err := r.Do(impatient, fetch); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("a caller that gives up gets %v", err)
		}
		var callers sync.WaitGroup
		for range 100 {
			callers.Go(func() {
				if got, _ := r.Do(t.Context(), fetch); got != 2 {
					t.Errorf("a caller that came during the first fetch got fetch %d", got)
				}
			})
		}
		callers.Wait()
	})
}
