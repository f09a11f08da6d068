package replica

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestAHungStoreIsReportedWhileItLasts(t *testing.T) {
	folder := &Folder{path: t.TempDir()}
	synctest.Test(t, func(t *testing.T) {
		d := newDisk(folder, nil, nil, Config{Log: slog.New(slog.DiscardHandler)})
		_ = d.watch.Time(0, func() error {
			time.Sleep(time.Minute)
			if err := d.Err(); err == nil || !strings.Contains(err.Error(), "does not respond") {
				t.Errorf("during the hang: %v", err)
			}
			return nil
		})
		if err := d.Err(); err != nil {
			t.Errorf("after the hang: %v", err)
		}
	})
}
