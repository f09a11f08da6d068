//go:build unix && external

package e2e

import "testing"

func TestDemoWithDig(t *testing.T) {
	t.Parallel()
	checkDemo(t, true)
}
