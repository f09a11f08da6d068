package dns

import (
	"testing"

	"github.com/loko-dns/loko/overlay"
)

func TestTheSharedStampNeverGoesBack(t *testing.T) {
	var s source
	later := overlay.Stamp{Count: 2}
	for _, stamp := range []overlay.Stamp{later, {Count: 1}, {}} {
		if got := s.advance(stamp); got != later {
			t.Errorf("after %v the stamp is %v", stamp, got)
		}
	}
}
