package engine

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestBacklogIsTheWaitBehindOtherClients(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const ahead = 3
		e := &Engine{fromClients: make(chan func(), ahead), life: t.Context()}
		for range ahead {
			e.fromClients <- func() { time.Sleep(time.Second) }
		}
		go func() {
			for range ahead + 1 {
				(<-e.fromClients)()
			}
		}()
		if wait := e.Backlog(t.Context()); wait != ahead*time.Second {
			t.Errorf("waited %v of virtual time behind %d requests of a second each", wait, ahead)
		}
	})
}
