package overlay

import (
	"slices"
	"testing"
)

func TestFlowsLookOneLinkBeyondAParentThatSaysSo(t *testing.T) {
	for revision, beyond := range map[string]Link{"": 0, "pace\n": 1} {
		s := newStage(t)
		s.play("root a\nattach b a\nattach c b\n" + revision + "wait 3\nupdate w a x p\n")
		s.play("read r c x linearizable\nread r c x linearizable\nread r a x linearizable\n")
		for node, want := range map[string]Flow{"a": {1, 0, 0, 2}, "b": {2, 1, 0, 2}, "c": {0, 2, beyond, 2}} {
			if got := s.nodes[node].Flows(); !slices.Equal(got, []Flow{want}) {
				t.Errorf("with %q, %s counts %v, not %v", revision, node, got, want)
			}
		}
	}
}

func TestFlowsAreBounded(t *testing.T) {
	var c core[string, string]
	for beyond := range Link(2 * maxFlows) {
		c.countFlow(nil, &answer[string]{via: 1, beyond: beyond})
		if len(c.flows) > maxFlows {
			t.Fatalf("a neighbour has made it keep %d counts", len(c.flows))
		}
	}
}
