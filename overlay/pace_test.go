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

// pacedChain has c below b below the root, each with version 1 of x. Polls take 100 ms.
func pacedChain(t *testing.T) *stage {
	s := newStage(t)
	s.play("root a\nattach b a\npace\nattach c b\npace\nupdate w a x p\n")
	s.play("hold a>b\nread first c x linearizable\ntick 100\nfree a>b\n")
	s.play("hold a>b\nread timed c x linearizable\ntick 100\nfree a>b\n")
	return s
}

// growLarge adds more than maxExtraReply bytes to x, and returns its state.
func (s *stage) growLarge() string {
	for i := range 100 {
		s.play(fmt.Sprintf("update w a x q%0250d\n", i))
	}
	s.out.Reset()
	return "p" + strings.Repeat("q", 100)
}

func TestPacedPollsFetchALargeDeltaOnceOnEachLink(t *testing.T) {
	s := pacedChain(t)
	state := s.growLarge()
	reads := strings.Repeat("read r c x linearizable\ntick 20\n", 3)
	got := s.play("show pollReply\nhold a>b b>c\n" + reads + "free a>b\n" + reads + "free b>c\n")
	if strings.Count(got, "with 100 update(s)") != 2 || strings.Count(got, "r reads "+state) != 6 {
		t.Errorf("the updates did not cross each link once, to all 6 reads:\n%s", got)
	}
}

// The joiner misses an update that was acknowledged before it began. That is right only if
// the read whose poll it shares, which began earlier, gives the same state.
func TestTheReadThatOpensAClusterIsNotDeclined(t *testing.T) {
	s := pacedChain(t)
	s.play("hold b>c\nread early c x linearizable\ntick 20\n")
	state := s.growLarge()
	got := s.play("hold a>b\nread opener c x linearizable\nupdate w a x z\nread joiner b x cluster\nfree a>b b>c\n")
	if !strings.Contains(got, "joiner reads "+state+"\n") || !strings.Contains(got, "opener reads "+state+"\n") {
		t.Errorf("the two reads are not of one cluster:\n%s", got)
	}
}
