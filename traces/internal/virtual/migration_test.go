package virtual

import (
	"testing"
	"time"
)

func TestASeldomReadKeyspaceReachesItsReader(t *testing.T) {
	k := atRoot()
	k.Threshold = 0.75
	if r := run(t, fromTokyo(t, query, 100, 12*time.Second), k); r.Migrations != 3 || r.Reads.Quantile(0.5) != 0 {
		t.Errorf("%d migrations, median %v", r.Migrations, r.Reads.Quantile(0.5))
	}
}
