package status

import (
	"fmt"
	"testing"

	"github.com/loko-dns/loko/loko/internal/cluster"
	"github.com/loko-dns/loko/loko/internal/replica"
)

func TestReadyGivesTheFirstReasonNotToBe(t *testing.T) {
	caughtUp, prepared := make(chan struct{}), make(chan struct{})
	removed := false
	r := Reporter{
		Damage:    new(replica.Damage),
		Readiness: Readiness{Removed: func() bool { return removed }, CaughtUp: caughtUp, Prepared: prepared},
	}
	expect := func(want string) {
		t.Helper()
		if got := fmt.Sprint(r.Ready()); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	expect("catching up with the tree")
	close(caughtUp)
	expect("applying zone files")
	close(prepared)
	expect("<nil>")
	removed = true
	expect(cluster.ErrRemoved.Error())
}
