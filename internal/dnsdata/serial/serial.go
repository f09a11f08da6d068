// Package serial does the arithmetic of SOA serials, which wrap round (RFC 1982),
// and encodes the notes that a signer keeps about them.
package serial

import "math"

// MaxStep is the most that can be added to a serial at once (RFC 1982 §3.1).
const MaxStep = math.MaxInt32

// After reports whether a is greater than b. Of two serials that are 2^31 apart,
// neither is (RFC 1982 §3.2).
func After(a, b uint32) bool { return int32(a-b) > 0 }

// Next returns the serial that follows s.
func Next(s uint32) uint32 { return Add(s, 1) }

// Add advances s by a step from 1 to [MaxStep]. The result is after s, and is
// never 0 (RFC 2136 §7.11).
func Add(s, step uint32) uint32 {
	switch {
	case s+step != 0:
		return s + step
	case step == MaxStep: // 1 would be too far to count as greater
		return math.MaxUint32
	default:
		return 1
	}
}
