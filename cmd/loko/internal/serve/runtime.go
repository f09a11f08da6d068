package serve

import (
	"os"
	"runtime"
)

const (
	// spareProcessors lets a DNS worker that wakes run at once, while changes
	// are being read, applied and stored. The kernel shares out the real cores.
	spareProcessors = 3
	// heapFloor is the least garbage that is worth a collection. Without it a
	// small proxy under updates collects many times a second, and each time
	// delays queries.
	heapFloor = 32 << 20
)

// ballast counts as live heap. It is never touched, so it takes no memory.
var ballast []byte //nolint:unused // only the collector reads it

// TuneRuntime sets what the operator has not, for a process that is one proxy.
// It returns how many cores that may use.
func TuneRuntime() (cores int) {
	cores = runtime.GOMAXPROCS(0)
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(cores + spareProcessors)
	}
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		ballast = make([]byte, heapFloor)
	}
	return cores
}
