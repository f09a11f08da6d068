package replica

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func TestEndlessMovesTakeALineAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
		defer cancel()
		lines := 0
		logSparingly(ctx, func() bool {
			lines++
			return true
		})
		if lines != 10 {
			t.Errorf("%d lines in ten minutes", lines)
		}
	})
}
