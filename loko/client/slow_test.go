package client

import (
	"testing"
	"time"
)

func TestOnlySlowCallsAreExplainedAndOnlyOnce(t *testing.T) {
	var s slowCalls
	s.note(time.Now().Add(time.Hour)) // fast, however busy the machine
	if _, slow := s.take(); slow {
		t.Error("a fast call is looked into")
	}
	s.note(time.Now().Add(-time.Minute))
	s.note(time.Now().Add(-2 * time.Second))
	if ago, slow := s.take(); !slow || ago < time.Minute {
		t.Errorf("got %v, %t", ago, slow)
	}
	if _, slow := s.take(); slow {
		t.Error("they are looked into twice")
	}
}
