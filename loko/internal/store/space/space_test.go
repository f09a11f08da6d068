package space

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestAFailureShowsUntilAWriteSucceedsOrItIsOld(t *testing.T) {
	folder, quota := t.TempDir(), errors.New("disk quota exceeded")
	synctest.Test(t, func(t *testing.T) {
		m := Monitor{Folder: folder}
		for _, end := range []func(){func() { _ = m.Note(nil) }, func() { time.Sleep(failureLife) }} {
			if err := m.Note(quota); !errors.Is(err, quota) || !errors.Is(m.Err(), quota) {
				t.Errorf("after a failure: %v", m.Err())
			}
			if end(); m.Err() != nil {
				t.Errorf("afterwards: %v", m.Err())
			}
		}
	})
}
