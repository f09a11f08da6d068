//go:build !unix

package connlimit

import "math"

func fileLimit() int { return math.MaxInt32 }
