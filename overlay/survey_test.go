package overlay

import (
	"slices"
	"testing"
)

func TestSurveyCountsEachWholeCopyOnce(t *testing.T) {
	s := threeInARow(t)
	survey := func(node string) (copies float64, holders []Link) {
		for _, load := range s.nodes[node].Survey() {
			for _, source := range load.Sources {
				copies += source.Copies
			}
			holders = append(holders, load.Holders...)
		}
		return copies, holders
	}
	survey("a")
	survey("b")
	s.play("read r c x cluster")
	if copies, holders := survey("a"); copies == 0 || !slices.Equal(holders, []Link{1}) {
		t.Errorf("the host sent %v bytes of copies, and knows of the holders %v", copies, holders)
	}
	if copies, _ := survey("b"); copies == 0 {
		t.Error("a proxy did not count the copy that it passed on")
	}
	s.play("read r c x cluster")
	if copies, holders := survey("a"); copies != 0 || !slices.Equal(holders, []Link{1}) {
		t.Errorf("after a second read: %v bytes of copies, and the holders %v", copies, holders)
	}
}

func TestSurveyCountsTheCopiesOfEvictedObjects(t *testing.T) {
	copies := func(cache string) (total float64) {
		s := newStage(t)
		s.play("root a\nset cache " + cache + "\nattach b a\nattach c b\nupdate w a x p\nupdate w a y p\nupdate w a z p")
		s.nodes["b"].Survey()
		s.play("read r c x cluster\nread r c y cluster\nread r c z cluster\nread r b y cluster")
		seen := map[ID]bool{}
		for _, load := range slices.Concat(s.nodes["b"].Survey(), s.nodes["b"].Survey()) {
			if seen[load.Object] {
				t.Errorf("with a cache of %s, an object is listed twice", cache)
			}
			seen[load.Object] = true
			for _, source := range load.Sources {
				total += source.Copies
			}
		}
		return total
	}
	if small, large := copies("1"), copies("9"); small != large || large == 0 {
		t.Errorf("%v bytes of copies with evictions, and %v without", small, large)
	}
}

func TestSurveyKnowsThatASubscriberHoldsACopy(t *testing.T) {
	s := newStage(t)
	s.play("root a\nattach b a\nupdate w a x E")
	if loads := s.nodes["a"].Survey(); len(loads) != 1 || !slices.Equal(loads[0].Holders, []Link{1}) {
		t.Errorf("the survey is %+v", loads)
	}
}

func TestSurveySaysWhetherPollsWouldBePaced(t *testing.T) {
	s := threeInARow(t)
	s.nodes["a"].Survey()
	for _, level := range []string{"cluster", "linearizable", "cluster"} {
		s.play("read r c x " + level)
		loads := s.nodes["a"].Survey()
		load := loads[slices.IndexFunc(loads, func(l Load) bool { return l.Object == named("x") })]
		if load.Paced != (level == "linearizable") {
			t.Errorf("after a %s read: %+v", level, load)
		}
	}
}
