package web

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestOneEditorsStalledUploadsLeaveRoomForOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSlots()
		stalled, end := context.WithTimeout(t.Context(), time.Minute)
		defer end()
		var uploads sync.WaitGroup
		for range maxRequests {
			uploads.Go(func() {
				if release, err := s.take(stalled, "stalled", -1); err == nil {
					<-stalled.Done()
					release()
				}
			})
		}
		synctest.Wait()
		if _, err := s.take(t.Context(), "stalled", 0); !errors.Is(err, errBusy) {
			t.Errorf("one more of its own gets %v", err)
		}
		release, err := s.take(t.Context(), "other", MaxBody)
		if err != nil || stalled.Err() != nil {
			t.Fatalf("another editor had to wait, or got %v", err)
		}
		release()
		uploads.Wait()
		if s.requests+len(s.editors) > 0 || !s.largeBodies.TryAcquire(maxLargeBodies) {
			t.Error("slots are still taken")
		}
	})
}
