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
