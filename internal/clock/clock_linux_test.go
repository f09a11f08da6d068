package clock

import (
	"math/rand/v2"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// A kernel has the clocks that clock_gettime(2) describes. A test may not slew the real ones.
type kernel struct {
	raw, slewed, suspended time.Duration
	slew                   float64
	random                 *rand.Rand
}

func (k *kernel) run(d time.Duration) {
	k.raw += d
	k.slewed += time.Duration(float64(d) * (1 + k.slew))
}

const longestCall = 50 * time.Microsecond

func (k *kernel) read(id uintptr) time.Duration {
	k.run(time.Duration(k.random.Int64N(int64(longestCall))))
	return map[uintptr]time.Duration{
		unix.CLOCK_MONOTONIC_RAW: k.raw, unix.CLOCK_MONOTONIC: k.slewed, unix.CLOCK_BOOTTIME: k.slewed + k.suspended,
	}[id]
}

func TestSlewingIsIgnoredAndSuspendIsCounted(t *testing.T) {
	k := &kernel{raw: time.Hour, slewed: time.Hour, random: rand.New(rand.NewPCG(1, 2))}
	c := rawClock{read: k.read, wall: func() time.Time { return time.Unix(0, int64(k.slewed+k.suspended)) }}
	var last time.Duration
	for range 1000 {
		k.slew = []float64{-0.1, -1.0 / 12, 0, 1.0 / 12, 0.1}[k.random.IntN(5)]
		switch k.random.IntN(3) {
		case 0:
			k.run(3 * time.Second)
		case 1:
			k.suspended += time.Minute
		}
		got := c.now()
		if off := got - (k.raw + k.suspended); off > 0 || off < -2*longestCall || got < last {
			t.Fatalf("at a slew of %.3f the clock is off by %v, and has moved by %v", k.slew, off, got-last)
		}
		last = got
	}
}
