package overlay

import (
	"fmt"
	"strings"
	"testing"
)

// A copy that is far behind sends several polls from the same version, before any reply comes.
func TestPacedPollsFetchALargeDeltaOnce(t *testing.T) {
	s := newStage(t)
	s.play("root a\nattach b a\npace\nupdate w a x p\n")
	s.play("hold a>b\nread first b x linearizable\ntick 100\nfree a>b\n")
	for i := range 100 {
		s.play(fmt.Sprintf("update w a x q%0250d\n", i))
	}
	s.out.Reset()
	got := s.play("show pollReply\nhold a>b\n" + strings.Repeat("read r b x linearizable\ntick 20\n", 5) + "free a>b\n")
	replies, reads := strings.Count(got, "with 100 update(s)"), strings.Count(got, "r reads p"+strings.Repeat("q", 100))
	if replies != 1 || reads != 5 {
		t.Errorf("the updates came %d times, and %d of 5 reads saw them:\n%s", replies, reads, got)
	}
}
