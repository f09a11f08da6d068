//go:build unix && external

package e2e

import (
	"syscall"
	"testing"
)

func TestHistoryUnderEveryFault(t *testing.T) {
	t.Parallel()
	var rounds []round
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP} {
		for victim := range atSide + 1 {
			for _, host := range []int{atInner, atLeaf, atSide} {
				rounds = append(rounds, round{host, victim, signal})
			}
		}
	}
	checkHistory(t, rounds)
}
