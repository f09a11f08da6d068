package stall

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func taking(d time.Duration) func() (string, error) {
	return func() (string, error) {
		time.Sleep(d)
		return "done", nil
	}
}

func TestASlowOrLargeCallIsNotHung(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := &Watch{Limit: 3 * time.Second, Changed: func(bool) { t.Error("the disk was taken for hung") }}
		for size, d := range map[int64]time.Duration{0: 2900 * time.Millisecond, 30 << 20: 30 * time.Second} {
			if got, err := Try(w, size, taking(d)); got != "done" || err != nil {
				t.Errorf("%d bytes in %v: %q, %v", size, d, got, err)
			}
		}
	})
}

func TestAHungCallIsGivenUpAndBarsOthersUntilItReturns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var changes []bool
		w := &Watch{Limit: 3 * time.Second, Changed: func(hung bool) { changes = append(changes, hung) }}
		began := time.Now()
		if _, err := Try(w, 0, taking(time.Minute)); !errors.Is(err, ErrHung) || time.Since(began) != w.Limit {
			t.Errorf("%v after %v", err, time.Since(began))
		}
		if _, err := Try(w, 0, taking(0)); !errors.Is(err, ErrHung) {
			t.Errorf("a second call could overtake the first: %v", err)
		}
		_ = w.Time(0, func() error {
			time.Sleep(2 * time.Minute)
			if !w.Hung() {
				t.Error("the first call's return hid that this one is overdue")
			}
			return nil
		})
		if _, err := Try(w, 0, taking(0)); err != nil || !slices.Equal(changes, []bool{true, false}) {
			t.Errorf("afterwards: %v, with the changes %v", err, changes)
		}
	})
}
