package overlay

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestAFloodOfQuestionsWaitsForTheWindow(t *testing.T) {
	s := newStage(t)
	s.play("root a\nattach b a\npace\n")
	for i := range 100 {
		s.play(fmt.Sprintf("update w a x B%d\n", i))
	}
	s.play("wait 4\nshow excerptRequest\nhold a>b\n")
	got := s.play(strings.Repeat("ask r b x fresh who\n", 100))
	if n := strings.Count(got, "b>a excerptRequest"); n != initialWindow {
		t.Errorf("%d requests left before any answer", n)
	}
	if got = s.play("free a>b\n"); strings.Count(got, "r reads B") != 100 {
		t.Errorf("not all were answered:\n%s", got)
	}
}

func TestTheWindowFollowsTheLink(t *testing.T) {
	const trip = 100 * time.Millisecond
	for _, each := range []time.Duration{time.Millisecond, 32 * time.Millisecond} { // 4 kB at 32 and at 1 Mbit/s
		w := newWindow()
		for range 1000 {
			w.admits(w.size)
			w.acknowledge(4<<10, max(trip, time.Duration(w.size)*each))
		}
		if busy := time.Duration(w.size) * each; busy < trip || busy > 2*(trip+targetDelay) {
			t.Errorf("at %v each, a window of %d takes %v to send", each, w.size, busy)
		}
	}
}

func TestTheWindowStaysOpenBesideAFetch(t *testing.T) {
	const length = 1500
	w := newWindow()
	w.acknowledge(length, time.Millisecond)
	for range 1000 {
		w.admits(w.size)
		w.acknowledge(length, 2*targetDelay)
	}
	if inFlight := w.size * length; inFlight < reservedBytes/2 || inFlight > 2*reservedBytes {
		t.Errorf("a delay that excerpts do not cause leaves room for %d bytes of them", inFlight)
	}
}
