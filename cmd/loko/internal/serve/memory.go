package serve

import (
	"os"
	"runtime/debug"
)

// Nearly all that loading allocates is still in use when it ends, so collecting
// as often as usual finds little. GOGC, if it is set, has the last word.
const loadingGC, usualGC = 250, 100

// Hurry trades memory for speed until [Run] is ready.
func Hurry() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(loadingGC)
	}
}

// settle gives back what loading took. Queries allocate nothing, so no
// collection would come to do that.
func settle() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(usualGC)
	}
	debug.FreeOSMemory()
}
