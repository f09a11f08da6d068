package overlay

import (
	"errors"
	"strings"
	"testing"
)

// A write fails while a transaction waits for the next one.
func TestFailedWriteTakesAWholeTransactionWithIt(t *testing.T) {
	n := New(Config[string, string]{Type: letters{}})
	n.Lead(1, 0)
	x, y := named("x"), named("y")
	n.Submit(Submission[string]{Request: 1, Object: x, Update: "a"})
	n.Flush()
	n.SubmitAll(Transaction[string]{Request: 2, Objects: []ID{x, y}, Updates: []string{"J", "J"}})
	n.Flush()
	n.Submit(Submission[string]{Request: 3, Object: y, Update: "b"})
	n.Flush()
	n.Written(errors.New("the disk is full"))
	out := n.Flush()
	if len(out.Replies) != 3 {
		t.Errorf("the replies are %+v", out.Replies)
	}
	for _, r := range out.Replies {
		if !errors.Is(r.Err, ErrStorage) {
			t.Errorf("request %d: %v", r.Request, r.Err)
		}
	}
	for _, w := range out.Writes {
		if w.State != "" {
			t.Errorf("the next batch writes %q", w.State)
		}
	}
}

func TestAReadOfSeveralObjectsFetchesEachOnce(t *testing.T) {
	s := threeInARow(t)
	s.out.Reset()
	got := s.play("show poll\nread-all r c x y\ncopies x")
	if strings.Contains(got, ">") || !strings.Contains(got, "r reads [p p]") || !strings.Contains(got, "c: version 1") {
		t.Errorf("want both objects, kept at c without a poll:\n%s", got)
	}
}
